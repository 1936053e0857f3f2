"""The rules by which a proof may leave schedules out. They agree on one optimum.

Among the optimal schedules take those whose machines' last ends, sorted from the latest, are least; then those with
the fewest pairs out of rank order on a machine; then those with the earliest ends. No cost falls with time, so that
schedule has no job that could simply start earlier. Each rule below names a change that would contradict the choice.
"""

import math
from collections.abc import Collection
from functools import cached_property

from pyomo_sched.problem._features import ANY_PREEMPTION, WINDOWS, Feature

from ._statement import PLAIN, NotProved, Statement

_DOWNTIME = -1  # In a busy period, the job of a stretch of downtime.
_FREE = PLAIN | ANY_PREEMPTION | Feature.PAGES | Feature.SHIFTS
# Each rule, with the features for which it can hold. `allowed_rules` has further conditions for some.
RULES = {
    # Machines that differ in nothing, and have no capacity, could swap their schedules.
    "pooling": _FREE,
    # Every piece starts at a release, at the end of downtime or as another ends.
    "common-divisor": _FREE & ~Feature.MIGRATION,
    # With one release for all and no downtime, a machine could run its jobs whole, in the order of their ends.
    "no-pausing": _FREE & ~(Feature.MIGRATION | Feature.SHIFTS),
    # A job that starts after another machine of its pool has finished, and after the last event, could run there.
    "balanced-pools": _FREE & ~Feature.SHIFTS,
    # The jobs that end last could run one after another, each on its fastest machine, if no charge differs.
    "fastest-machines": _FREE & ~(Feature.SHIFTS | Feature.CAPACITIES),
    # A machine that may pause jobs could always work while any job of its own is waiting.
    "busy-periods": _FREE & ~(Feature.SHIFTS | Feature.MIGRATION),
    # Two neighbours could swap for less, or for the same and into rank order.
    "adjacent-swaps": PLAIN | Feature.PREEMPTION,
    # As "balanced-pools": where all machines are alike and all jobs are done, no machine finishes very early.
    "balanced-ends": PLAIN & ~(WINDOWS | Feature.PENALTIES | Feature.PROFIT_TARGETS | Feature.CAPACITIES)
    | Feature.DEADLINES
    | Feature.PREEMPTION,
}


def allowed_rules(statement: Statement) -> list[str]:
    """Return the names of the rules that hold for the statement."""
    first = min(statement.release, default=0)
    has_one_release = max(statement.release, default=0) == first
    nothing_waits = has_one_release and all(end <= first for up in statement.up for _, end in up.down)
    further = {
        "no-pausing": nothing_waits,
        "busy-periods": Feature.PREEMPTION in statement.features,
        "adjacent-swaps": nothing_waits or Feature.PREEMPTION not in statement.features,
        "fastest-machines": all(
            len({charge for size, charge in zip(sizes, charges) if size}) < 2
            for sizes, charges in zip(statement.size, statement.charge)
        ),
        "balanced-ends": all(len(set(row)) == 1 for row in statement.size + statement.charge),
    }
    return [name for name, features in RULES.items() if statement.features in features and further.get(name, True)]


class Reduced:
    """What the named rules leave of a statement: its pools, the length of a slot and the jobs' latest ends.

    Times are still in ticks. An *event* is a release or an edge of downtime, and the `origin` is the first release.
    """

    def __init__(self, statement: Statement, rules: Collection[str]) -> None:
        if wrong := set(rules) - set(allowed_rules(statement)):
            raise NotProved(f"its rule {str(wrong.pop())[:40]!r} does not hold for this problem")
        self.statement = statement
        self.rules = rules
        self.origin = min(statement.release, default=0)
        self.down = [[(max(a, self.origin), b) for a, b in up.down if b > self.origin] for up in statement.up]
        self.events = {*statement.release, *(edge for own in self.down for window in own for edge in window)}
        self.last_event = max(self.events, default=0)

    @cached_property
    def pools(self) -> list[list[int]]:
        """The machines of each pool."""
        statement = self.statement
        found: dict[object, list[int]] = {}
        columns = zip(zip(*statement.size), zip(*statement.charge), statement.up, statement.capacity)
        for machine, (sizes, charges, up, capacity) in enumerate(columns):
            alike = "pooling" in self.rules and capacity == math.inf
            key = (sizes, charges, tuple(up.down), up.period, tuple(up.open)) if alike else machine
            found.setdefault(key, []).append(machine)
        return list(found.values())

    @cached_property
    def step(self) -> int:
        """The ticks in a slot."""
        sizes = {size for row in self.statement.size for size in row}
        common = math.gcd(*sizes, *(time - self.origin for time in self.events))
        return (common or 1) if "common-divisor" in self.rules else 1

    @cached_property
    def shortest(self) -> list[int]:
        return [min(filter(None, row)) for row in self.statement.size]

    def latest(self, pool: list[int]) -> list[int]:
        """Return when each job has ended at the latest, if it runs on those machines. There must be no shifts."""
        statement, rules = self.statement, self.rules
        jobs = len(statement.size)
        horizon = self.last_event + sum(map(max, statement.size))
        limits = [[int(min(horizon, deadline)) for deadline in statement.deadline]]
        if "balanced-pools" in rules:
            migrates = Feature.MIGRATION in statement.features
            sizes = self.shortest if migrates else [row[pool[0]] for row in statement.size]
            sharers = 1 if migrates and len(self.pools) > 1 else len(pool)
            work = sum(sizes)
            limits.append(
                [self.last_event + (work - size) // sharers // self.step * self.step + size for size in sizes]
            )
        if "fastest-machines" in rules:
            limits.append([self.last_event + sum(self.shortest)] * jobs)
        if "busy-periods" in rules:
            limits.append(self._busy_until)
        return list(map(min, zip(*limits)))

    @cached_property
    def _busy_until(self) -> list[int]:
        """The end of each job's busy period, were one machine to run all jobs at their longest and all downtime too."""
        statement = self.statement
        arrivals = [(release, max(row), j) for j, (release, row) in enumerate(zip(statement.release, statement.size))]
        arrivals += [(a, b - a, _DOWNTIME) for pool in self.pools for a, b in self.down[pool[0]]]
        period_ends = [0]
        period_of = {}
        for release, size, job in sorted(arrivals):
            if release >= period_ends[-1]:
                period_ends.append(release)
            period_ends[-1] += size
            period_of[job] = len(period_ends) - 1
        return [period_ends[period_of[job]] for job in range(len(statement.size))]
