"""Lists the words that people put in headers. `_headers.py` has the rules that use them."""

# Units of time that are not converted, so that a table may use one only for all of its times.
UNKNOWN_UNITS = "ms msec milliseconds month months year years shift shifts workdays"
# Units of anything but time. A header that ends with one holds no time and no weight of a job.
OTHER_UNITS = (
    "mm cm m km inch inches ft feet metres meters m2 m3 sqm l ml litres liters g kg kgs t tons tonnes lb lbs oz "
    "pcs pc pieces units sheets pages kb mb gb bytes kw kwh"
)
PIECES = "pc pcs piece pieces unit units part parts item items each ea stk stuck sheet sheets"

# Per field, its whole headers from the surest to the vaguest. The position of a text is the rank of its headers.
NAMES = {
    "id": (
        "id, job id, job, jobs, job no, job nr, job number, job num, job code, job index",
        "job name, task id, task, tasks, order id, order no, order number, work order, wo, process id, pid, auftrag, "
        "manufacturing order, production order",
        "name, task name, order, process, project, activity, item, part, request, code, j, no, nr, index, trabajo",
    ),
    "duration": (
        "duration, durations, processing time, processing times, process time, processing, proc time, proc, p, pj, pi, "
        "pt, ptime, run time, burst time, burst, service time, execution time, exec time, machining time, job time, "
        "production time, operation time, work time, job duration, task duration, processing duration, estimated time, "
        "estimated duration, est duration, time required, dauer, bearbeitungszeit, duree, duracion, tiempo de proceso",
        "",
        "length, job length, size, job size, effort, work, workload, estimate, estimated, elapsed",
        "time, times, tiempo, temps, zeit, czas",
    ),
    "release": (
        "release, releases, release time, release date, release dates, released, r, rj, ri, arrival, arrival time, "
        "arrival date, ready, ready time, ready date, ready at, earliest start, "
        "earliest start time, earliest start date, "
        "available from, available, available at, available time, not before, submit, submit time, freigabe, "
        "available start, window start, window from, window open, time window start, tw start, earliest",
        "",
        "submitted, received, order date",
    ),
    "due": (
        "due, due date, due dates, due time, due by, due at, date due, d, dj, di, dd, job due date, "
        "falligkeit, liefertermin, echeance, fecha de entrega",
        "delivery date, promised date, promise date, target date, termin",
    ),
    "deadline": ("deadline, deadlines, deadline time, deadline date, hard deadline, latest end, latest finish",),
    "window_end": (
        "available to, available until, available finish, available end, window end, window to, window close, "
        "time window end, tw end, not after",
    ),
    "latest_start": ("latest start, latest start time, latest start date, start by, max start",),
    "start": ("fixed start, fixed start time, pinned start, frozen start, locked start, must start at, start fixed",),
    "locked": ("locked, frozen, pinned, fixed, firm, is locked, is fixed",),
    "weight": (
        "weight, weights, w, wj, wi, job weight, priority weight, tardiness weight, tardiness cost, tardiness penalty, "
        "late penalty, lateness penalty, penalty weight, delay cost, gewicht, gewichtung, poids, peso, late weight, "
        "late cost",
    ),
    "early_weight": (
        "early weight, earliness weight, earliness cost, earliness penalty, early penalty, early cost, holding cost",
    ),
    "profit": ("profit, profits", "revenue, reward, value"),
    "required": ("required, mandatory, must do",),
    "penalty": ("rejection penalty, rejection cost, reject penalty, reject cost", "penalty"),
    "curve": ("curve, cost curve",),
    "charge": ("charge, charges",),
    "page": ("page",),
    "machines": (
        "machines, compatible machines, eligible machines, allowed machines, possible machines, machine options, "
        "required machine, machine required, required machine type, machine sequence, machine route",
        "machine, machine id, machine name, machine no, machine number, eligible, work center, work centre, "
        "work station, station, maschine, arbeitsplatz, maquina",
        "resource, resources, resource id, resource name, resource names, machine type, machine group",
    ),
    "after": (
        "after, predecessor, predecessors, pred, preds, immediate predecessor, immediate predecessors, depends on, "
        "dependency, dependencies, prerequisite, prerequisites, waits for, preceded by, blocked by, vorganger, "
        "predecesor, predecesores, predecesoras, predecesseur, predecesseurs, predecessor id, predecessor ids",
    ),
    "before": ("successor, successors, succ, followed by, nachfolger",),
    "lag": ("lag, lag time, min lag, lag before, wait before, min wait before",),
    "lag_after": ("lag after, wait after, min wait after, lag to next, wait to next",),
    "max_wait": (
        "max wait before, max lag, maximum lag",
        "max wait, maximum wait, max wait time, maximum wait time, max waiting time, maximum waiting time, "
        "max queue time, queue time limit, max hold time",
    ),
    "max_wait_after": ("max wait after, max wait to next",),
    "outside": ("outside, off machine, external, subcontracted, outsourced, outside step",),
    "summary": ("summary, is summary, summary task",),
    "outline_level": ("outline level",),
    "order": (),
    "step": (
        "step, step no, step number, step id, operation no, operation number, op no, op number, op seq, operation seq, "
        "operation sequence, routing step, step order, operation order, operation index, arbeitsgang",
        "sequence, seq, seq no, sequence no, sequence number, stage, sequence id, seq id, op sequence, stage no",
        "operation, op, operation id, op id",
    ),
    "counted": ("counted",),
    "setup": (
        "setup, setups, setup time, setup times, setup duration, changeover, changeover time, make ready, "
        "make ready time, rustzeit, rusten, tiempo de preparacion",
    ),
    "family": (
        "family, families, setup family, setup group, setup class, product family, job family, familie, familia, "
        "changeover family, changeover group, setup changeover family",
        "type, job type, product type, group, product group, product, material, colour, color, sku",
    ),
    "quantity": (
        "quantity, qty, order quantity, order qty, lot size, batch size, pieces, pcs, units, menge, cantidad",
    ),
    "time_per_piece": ("cycle time, unit time, piece time, takt time, stuckzeit, unit processing time",),
    "rate": ("rate, run rate, production rate, throughput, output rate",),
    "needs": (
        "needs, operator, operator id, operator name, worker, technician, tool, tools, tool id, mould, mold, die, "
        "fixture, required resources, resources required, resources needed, surgeon",
    ),
    "operators": (
        "operators, operators needed, operators required, workers, workers needed, workers required, crew, crew size, "
        "staff, manpower, headcount, number of operators, number of workers",
    ),
    "priority": ("priority, priorities, prio, priority level, importance, urgency, rank",),
}

# A longer header that holds one of these words has that field, less surely than a whole header.
KEYWORDS = {
    "setup": "setup changeover makeready rustzeit",
    "after": "predecessor predecessors",
    "before": "successor successors",
    "deadline": "deadline",
    "due": "due",
    "release": "release arrival",
    "duration": "duration runtime dauer",
    "quantity": "quantity qty",
}
# Beside a keyword, these make it something else: a "Setup cost" is no time.
NOT_TIMES = (
    "cost costs price type group code id notes note comment status flag reason operator person by version class family"
)
# These tell one estimate from another, and name no machine.
QUALIFIERS = (
    "planned plan actual real estimated estimate est expected standard std nominal minimum maximum min max mean avg "
    "average total remaining baseline old new original revised optimistic pessimistic likely forecast target "
    "budget quoted scheduled gross net soll ist"
)
# "... time" is how long the job runs, unless it is one of these.
OTHER_TIMES = (
    "start end finish completion lead wait waiting queue idle slack flow turnaround response transfer transport travel "
    "move cooling cool drying dry curing cure cleaning clean teardown down delivery order created creation date "
    "actual total last first update updated tardy late early shift break prep preparation pickup ship shipping"
)
THINGS_TO_DO = "case activity ticket item part request project patient surgery lot work"  # "... no" is an id.
