"""The roles that a sheet can have, and the fields that its columns can hold. A saved reading quotes these texts."""

ROLES = {
    "jobs": "each row is work to be done: a job, an order, or a step of one",
    "details": "adds columns or rows to the jobs, through a key; every row must belong to some job",
    "catalogue": "the same, but rows that no job asks for are passed over, as in the routings of all products",
    "links": "each row makes one job wait for another",
    "machines": "lists all machines",
    "calendar": "adds hours or downtime to some machines, or without a column for their ids to all",
    "people": "lists operators or tools, with their number and hours",
    "changeovers": "gives the time between families, as a list or a matrix",
    "ignore": "is left out",
}
JOB_ROLES = ("jobs", "details", "catalogue")

JOB_FIELDS = {
    "id": "the job's name; several columns are joined",
    "duration": "how long it runs; with `of`, on that machine, and the job runs on one of them",
    "stages": "one step of the row's order; with `of`, on that machine. The steps run from left to right",
    "stage_machines": "the machine of a stage: the first such column for the first stage, and so on",
    "quantity": "pieces, by which the duration or the time per piece is multiplied",
    "time_per_piece": "how long one piece takes",
    "rate": "pieces in a unit of time",
    "unit": "the unit of the lengths of time on its left, such as MIN or H",
    "machines": "the machines or work centres, of which it runs on one; blank is any",
    "machine_option": "the same, where a job has a row for each machine that could run it",
    "machine_or_none": "the same as `machines`, but blank means that it uses no machine",
    "fixed_machine": "where it is not blank, it replaces `machines`",
    "outside": "yes for a step that uses no machine",
    "release": "the earliest start",
    "due": "it is late after this",
    "deadline": "it must end by this",
    "window_end": "the same",
    "latest_start": "it must start by this",
    "start": "it must start exactly then",
    "locked": "yes where `start` is binding",
    "weight": "the cost of a unit of lateness",
    "early_weight": "the cost of a unit of earliness",
    "order": "rows with the same name are the steps of one order",
    "step": "its number within the order; equal numbers run side by side",
    "after": "the jobs or orders that it waits for",
    "before": "the jobs or orders that wait for it",
    "lag": "the least wait before it, since the end of what it waits for",
    "lag_after": "the least wait after it, such as cooling",
    "max_wait": "the greatest wait before it",
    "max_wait_after": "the greatest wait after it",
    "counted": "no for a step whose own end costs nothing",
    "summary": "yes for a row that only heads others",
    "outline_level": "a row that is followed by a deeper one only heads it",
    "setup": "time that it needs first; with a family, only when that changes",
    "family": "jobs of one family need no changeover",
    "needs": "the people or tools that it holds; with `of`, how many of that one",
    "operators": "how many it needs of the resource that is named like the column",
    "profit": "what it earns; with `of`, towards that target",
    "required": "yes if it must be done",
    "penalty": "the price at which it may be left out",
    "curve": "its cost by the time at which it ends",
    "charge": "what it costs to run; with `of`, on that machine",
    "page": "the page that a broadcast request asks for",
    "status": "done, running or open",
    "actual_start": "when it really started",
    "actual_end": "when it really ended",
    "actual_machine": "where it really ran",
    "remaining": "how long it still has to run",
    "percent_done": "the same as a percentage that is done",
    "remaining_quantity": "the same as pieces that are left",
    "done_quantity": "the same as pieces that are done",
    "ordered": "its pieces in all, where no `quantity` says that",
}
_HOURS = {
    "shifts": "working hours, such as Mon-Fri 08:00-16:00; with `of`, on that weekday",
    "days": "working days",
    "date": "the day on which `from` and `to` hold",
    "from": "when it opens: each day for a time of day, or else once",
    "to": "when it closes",
    "breaks": "times of day at which it stands still",
    "holidays": "whole days off",
    "downtime": "windows in which it is closed",
    "down_from": "the start of one such window",
    "down_to": "its end",
    "break_from": "the time of day at which a daily break starts",
    "break_to": "its end",
}
_GROUPS = {
    "id": "its name",
    "group": "a name by which jobs can ask for any of several",
    "count": "how many alike the row stands for",
}
MACHINE_FIELDS = _GROUPS | _HOURS | {
    "capacity": "its working time in all",
    "speed": 'a factor by which durations are divided, or with the unit "%" a percentage',
    "setup": "its time for any change of family",
    "family": "what it is set up for at the start",
}  # fmt: skip
CHANGEOVER_FIELDS = {
    "from": "the family before",
    "to": "the family after",
    "time": "how long it takes; in a matrix, `of` is the family along the top",
    "machine": "the machine or work centre for which it holds",
}
LINK_FIELDS = {
    "from": "the job or order that comes first",
    "to": "the one that waits for it",
    "lag": "the least wait",
    "max_wait": "the greatest wait",
    "type": "FS, SS, FF or SF: from the first one's finish or start, to the other's",
}
FIELDS_OF = dict.fromkeys(JOB_ROLES, JOB_FIELDS) | {
    "links": LINK_FIELDS,
    "machines": MACHINE_FIELDS,
    "calendar": {"id": "the machine or work centre"} | _HOURS,
    "people": _GROUPS | _HOURS,
    "changeovers": CHANGEOVER_FIELDS,
    "ignore": {},
}

# The fields of the jobs, by kind.
PROGRESS = (
    "status", "actual_start", "actual_end", "actual_machine",
    "remaining", "percent_done", "remaining_quantity", "done_quantity", "ordered",
)  # fmt: skip
MOMENTS = ("release", "due", "deadline", "window_end", "latest_start", "start", "actual_start", "actual_end")
WAITS = ("lag", "lag_after", "max_wait", "max_wait_after")
LENGTHS = ("duration", "stages", "setup", "time_per_piece", "remaining", *WAITS)
TIMES = (*LENGTHS, *MOMENTS)
DURATIONS = ("duration", "stages", "time_per_piece", "rate")  # Each can give a job its duration.
MACHINE_CHOICES = ("machines", "machine_option", "machine_or_none")
LISTS = (
    "id",
    "order",
    "step",
    "after",
    "before",
    "needs",
    "family",
    "stage_machines",
    "fixed_machine",
    *MACHINE_CHOICES,
)
"""The fields that hold names. Several columns of one are joined, and not added up."""
