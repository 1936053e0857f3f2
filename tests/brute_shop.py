"""Optima of tiny shops, by trying everything slot by slot. It shares no code and no insight with the package."""

import math
from functools import cache
from itertools import product

import brute


def is_up(machine, slot):
    shifts = machine.get("shifts")
    on_shift = not shifts or any(a <= slot % shifts["every"] < b for a, b in shifts["open"])
    return on_shift and not any(a <= slot < b for a, b in machine.get("downtime", ()))


def setup(problem, machine, before, after):
    table = machine.get("setups", problem.get("setups", 0))
    if before is None or not isinstance(table, dict):
        return table * (before != after) if before is not None else 0
    pairs = [(before, after)] if before == after else product((before, "*"), (after, "*"))
    return next((table[a][b] for a, b in pairs if b in table.get(a, {})), 0)


def parts_of(problem):
    given = problem["objective"]
    return list(given.items()) if isinstance(given, dict) else [(given, 1)]


def is_largest(name):
    return name == "makespan" or "max-" in name


def term(problem, name, job, machine, end):
    if name == "setup" or not (job.get("counted", True) or name in ("makespan", "assignment")):
        return 0
    if name.endswith("earliness-tardiness") and end < job["due"]:
        return (job["due"] - end) * (job.get("early_weight", 1) if name.startswith("weighted") else 1)
    return brute.price(problem | {"objective": name.replace("max-", "").replace("earliness-", "")}, job, machine, end)


def optimum(problem):
    """Infinite if there is no schedule."""
    name = problem["objective"]
    return brute.optimum(
        problem | {"objective": name if isinstance(name, str) else "blend"}, lambda _, jobs: _best(problem, jobs)
    )


def _best(problem, jobs):
    """Forwards in time, keeping for each state the least sum with each set of largest terms."""
    machines, mode, parts = brute.machines_of(problem), problem.get("preemption", "none"), parts_of(problem)
    index = {job["id"]: j for j, job in enumerate(jobs)}
    after = [job.get("after", {}) for job in jobs]
    after = [lags if isinstance(lags, dict) else dict.fromkeys(lags, 0) for lags in after]
    if any(name not in index for lags in after for name in lags):
        return math.inf
    per_setup = sum(factor for name, factor in parts if name == "setup")
    largest = [(name, factor) for name, factor in parts if is_largest(name)]
    dates = [job.get(key, 0) for job in jobs for key in ("release", "due")]
    dates += [time for job in jobs for time, _ in job.get("curve", ())]
    quiet = max([0, *dates, *(b for machine in machines for _, b in machine.get("downtime", ()))])
    period = math.lcm(*(machine.get("shifts", {}).get("every", 1) for machine in machines))
    remembered = max([0, *(lag for lags in after for lag in lags.values())])

    def choices(now, i, state):
        """What machine i can do in this slot: None, or a job."""
        work, home, since, families, idle, room = state
        mine = [j for j in range(len(jobs)) if home[j] == i and work[j] is not None]
        if not is_up(machines[i], now):
            return [] if mine and mode == "none" else [None]
        if mine and mode in ("none", "breaks"):
            return mine[: room[i] > 0]
        return [None] + [
            j
            for j, job in enumerate(jobs)
            if work[j] is not None and home[j] in (None, i) and brute.size_on(job, machines[i]) and room[i] > 0
            if job.get("release", 0) <= now and all(since[index[name]] >= lag for name, lag in after[j].items())
            if idle[i] >= setup(problem, machines[i], families[i], job.get("family", job["id"]))
        ]

    @cache
    def longest_setup(i):
        names = [job.get("family", job["id"]) for job in jobs]
        return max(
            [0, *(setup(problem, machines[i], a, b) for a in [*names, machines[i].get("family")] for b in names)]
        )

    def advance(now, state, crew, total, tops):
        work, home, since, families, idle, room = map(list, state)
        since = [min(time + 1, remembered) if time >= 0 else time for time in since]
        for i, j in enumerate(crew):
            if j is None:
                idle[i] = min(idle[i] + is_up(machines[i], now), longest_setup(i))
                continue
            family = jobs[j].get("family", jobs[j]["id"])
            total += 0 if work[j] else per_setup * setup(problem, machines[i], families[i], family)
            work[j], home[j], idle[i], room[i] = work[j] + 1, None if mode == "any-machine" else i, 0, room[i] - 1
            families[i] = family if longest_setup(i) else None
            if work[j] == brute.size_on(jobs[j], machines[i]):
                work[j], home[j], since[j] = None, None, 0
                late = math.inf if now + 1 > jobs[j].get("deadline", math.inf) else 0
                terms = {name: factor * term(problem, name, jobs[j], machines[i], now + 1) for name, factor in parts}
                total += late + sum(value for name, value in terms.items() if not is_largest(name))
                tops = tuple(max(top, terms[name]) for top, (name, _) in zip(tops, largest))
        return tuple(map(tuple, (work, home, since, families, idle, room))), tops, total

    count = len(jobs)
    first = (0,) * count, (None,) * count, (-1,) * count, tuple(machine.get("family") for machine in machines)
    first += (0,) * len(machines), tuple(machine.get("capacity", math.inf) for machine in machines)
    layer, seen, best, now = {(first, (0,) * len(largest)): 0}, {}, math.inf, 0
    while layer:
        following = {}
        for (state, tops), total in layer.items():
            if all(work is None for work in state[0]):
                best = min(best, total + sum(tops))
                continue
            if now >= quiet:  # From here on, to be in the same state a period later and no cheaper is no better.
                earlier = seen.setdefault((state, now % period), [])
                if any(old <= total and all(a <= b for a, b in zip(theirs, tops)) for old, theirs in earlier):
                    continue
                earlier.append((total, tops))
            for crew in product(*(choices(now, i, state) for i in range(len(machines)))):
                busy = [j for j in crew if j is not None]
                amounts = problem.get("resources", {}).items()
                if len(set(busy)) == len(busy) and all(
                    sum(jobs[j].get("needs", {}).get(name, 0) for j in busy) <= amount for name, amount in amounts
                ):
                    *key, cost = advance(now, state, crew, total, tops)
                    if cost < following.get(tuple(key), math.inf):
                        following[tuple(key)] = cost
        layer, now = following, now + 1
    return best
