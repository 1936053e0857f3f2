"""The one checker, which tests a schedule against every rule of a problem and prices it.

It compares whole ticks and never walks the time axis, so its work does not grow with the horizon. The rules that only
shops have are in `_shop_rules.py`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

from .._errors import ProblemError, listing
from .._json_types import Json
from . import _fields, _objectives
from ._facts import facts
from ._format import FIRST_FORMAT
from ._numbers import Exact, exact, on_grid, plain, ticks
from ._objectives import Completion, Outcome
from ._parts import Job, Machine, duration_on
from ._problem import Problem
from ._schedule import Piece, Schedule
from ._shifts import Position, downtime
from ._shop_rules import ShopRules, Span
from ._targets import profit, targets

# Faster machines leave the grid, and floats cannot hold such times exactly. Only then may a comparison be off by
# this many ticks, plus this share of the latest end.
_SLACK = 1e-7
_RELATIVE_SLACK = 1e-14


@dataclass(frozen=True)
class Verdict:
    """What `check` or `verify` found. It is true if there are no faults.

    Attributes:
        faults: One sentence for each thing that is wrong.
        objective: The schedule's cost; None if the schedule is invalid or the problem has no objective.
        certified_bound: The lower bound that `verify` confirmed, else None. Infinite if there is no schedule.
        augmentation: The extra speed, machines or capacity without which the schedule may not be valid, else None.
        parts: For a blend, the value of each of its objectives before the factor, else None.
        whole: Whether `verify` confirmed the whole claim: the optimum, the infeasibility, or all of the lower bound.

    Example:
        >>> import pyomo_sched as ps
        >>> verdict = ps.check(ps.Problem([ps.Job("cut", 2)]), [])
        >>> bool(verdict), verdict.faults
        (False, ("Job 'cut' is missing, and may not be rejected.",))
    """

    faults: tuple[str, ...]
    objective: float | None = None
    certified_bound: float | None = None
    augmentation: Mapping[str, float] | None = None
    parts: Mapping[str, float] | None = None
    whole: bool = False

    def __bool__(self) -> bool:
        return not self.faults


def check(
    problem: Problem, schedule: Iterable[Piece | Mapping[str, Json]], *, augmentation: Mapping[str, float] | None = None
) -> Verdict:
    """Test a schedule against every rule of the problem, and price it.

    Args:
        problem: The rules, and the objective if the schedule is to be priced.
        schedule: `Piece` objects or their dicts, in any order. Jobs that it does not mention count as rejected.
        augmentation: Grants the extra "speed", "machines" or "capacity" that a result of `as_published` reports.

    Returns:
        A `Verdict`, which is true and holds the cost if the schedule is valid, and else lists its faults.

    Raises:
        ProblemError: If `schedule` is not a list of pieces at all, or another argument is invalid.

    Example:
        >>> import pyomo_sched as ps
        >>> problem = ps.Problem([ps.Job("cut", 2, release=1)], objective="completion")
        >>> ps.check(problem, [ps.Piece("cut", "m1", 1, 3)]).objective
        3
        >>> ps.check(problem, [ps.Piece("cut", "m1", 0, 2)]).faults
        ("Job 'cut' starts at 0, before its release at 1.",)
    """
    require_problem(problem)
    rules = _Rules(problem, schedule if isinstance(schedule, Schedule) else Schedule(schedule), augmentation or {})
    if faults := tuple(rules.faults()):
        return Verdict(faults)
    objective, parts = _objectives.evaluate(problem, rules.outcome()) if problem.objective else (None, None)
    return Verdict((), objective, augmentation=augmentation or None, parts=parts)


def exact_value(problem: Problem, schedule: Iterable[Piece | Mapping[str, Json]]) -> Exact:
    """Return a valid schedule's objective without rounding. For `flow-norm` it is the sum under the root."""
    return _objectives.exact_sum(problem, _Rules(problem, Schedule(schedule), {}).outcome())


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"Expected a Problem, not a {type(problem).__name__}. Make one with Problem.from_dict or read_problem."
        )


def require_no_actuals(problem: Problem) -> None:
    """Refuse a problem whose table says that jobs have started, unless it has been planned again.

    Such columns mean nothing until the user says what the time is now.
    """
    origin = facts(problem).origin
    if origin and origin.actuals and facts(problem).replanning is None:
        raise ProblemError(
            f"The table says that jobs {listing(repr(row.job) for row in origin.actuals)} have started. Plan on from "
            "there with --now, or `replanned` in Python. To plan them all anew, leave those columns out with --ignore."
        )


def require_free_moves(problem: Problem, what: str) -> None:
    """Refuse a `move_cost`, for an analysis that solves variants of the problem.

    Variants keep its past and forget its old plan, so they could not count moves. `what` names the analysis.
    """
    replanning = facts(problem).replanning
    if replanning and replanning.move_cost:
        raise ProblemError(f"{what} takes no account of moves. Leave out the move_cost.")


def faults_among(problem: Problem, pieces: Iterable[Piece]) -> list[str]:
    """Return the rules that these pieces break, whatever becomes of the other jobs."""
    return list(_Rules(problem, Schedule._of_sound(pieces), {}).faults(is_whole=False))


def _differ(length: Position, wanted: int, slack: Position) -> bool:
    return not -slack <= length - wanted <= slack


class _Rules:
    """A schedule in ticks, sorted by job and by machine, with the rules to test it against.

    The methods for one job or one machine yield the ends of sentences, which `faults` begins with its name.
    """

    def __init__(self, problem: Problem, schedule: Schedule, augmentation: Mapping[str, float]) -> None:
        granted = _fields.known_fields(augmentation, "The augmentation", ("speed", "machines", "capacity"), ())
        granted = {name: _fields.number(value, f"The {name}", positive=True) for name, value in granted.items()}
        self.problem = problem
        self.tick = facts(problem).tick
        self.speed = exact(granted.get("speed", 1))
        self.capacity_factor = exact(granted.get("capacity", 1))
        self.machines = {str(machine.id): machine for machine in facts(problem).machines}
        self.added_machines = granted.get("machines", len(self.machines)) - len(self.machines)
        latest = max((abs(piece.end) for piece in schedule), default=0)
        self.slack = 0 if self.speed == 1 else _SLACK + _RELATIVE_SLACK * latest / self.tick
        self.off_grid: list[Piece] = []
        self.by_job: dict[str, list[Span]] = defaultdict(list)
        self.by_machine: dict[str, list[Span]] = defaultdict(list)
        for piece in sorted(schedule, key=lambda piece: piece.start):
            span = Span(self._position(piece.start, piece), self._position(piece.end, piece), piece)
            self.by_job[str(piece.job)].append(span)
            if piece.machine is not None:
                self.by_machine[str(piece.machine)].append(span)
        is_shop = facts(problem).format > FIRST_FORMAT
        self.shop = ShopRules(problem, self.by_job, self.by_machine, self.slack) if is_shop else None
        self.jobs = self.shop.jobs if self.shop else {str(job.id): job for job in problem.jobs}

    def _position(self, time: float, piece: Piece) -> Position:
        """Return a time of the piece in ticks, and note the piece if the time should be on the grid and is not."""
        if self.slack:
            return exact(time) / self.tick
        if not on_grid(time, self.tick):
            self.off_grid.append(piece)
        return ticks(time, self.tick, up=True)

    def faults(self, *, is_whole: bool = True) -> Iterator[str]:
        """Yield a sentence for each broken rule. Unless the schedule `is_whole`, absent jobs are no fault."""
        for piece in dict.fromkeys(self.off_grid):
            yield f"Job {piece.job!r} runs from {piece.start} to {piece.end}, off the tick of {plain(self.tick)}."
        yield from (f"Job {name!r} is not in the problem." for name in self.by_job if name not in self.jobs)
        if len(unknown := [name for name in self.by_machine if name not in self.machines]) > max(
            0, self.added_machines
        ):
            yield from (f"Machine {name!r} is not in the problem." for name in unknown)
        if wrong_modes := list(self._mode_faults()):
            yield from wrong_modes  # All else depends on the modes.
            return
        for name, job in self.jobs.items():
            if name in self.by_job:
                yield from (f"Job {job.id!r} {fault}." for fault in self._job_faults(job, self.by_job[name]))
            elif is_whole and not facts(self.problem).optional(job):
                yield f"Job {job.id!r} is missing, and may not be rejected."
        for name, spans in self.by_machine.items():
            machine = self.machines.get(name) or Machine(name)
            yield from (f"Machine {machine.id!r} {fault}." for fault in self._machine_faults(machine, spans))
        if is_whole:
            yield from self._target_faults()
        if self.shop:
            yield from self.shop.faults(is_whole=is_whole)

    def outcome(self) -> Outcome:
        """Return all that the cost of a valid schedule depends on."""
        done, fixed_costs = [], []
        for name, job in self.jobs.items():
            if spans := self.by_job.get(name):
                last = spans[-1]
                end = exact(last.piece.end) if self.slack else int(last.end) * self.tick
                done.append(Completion(job, last.piece.machine, end))
            else:
                fixed_costs.append(exact(job.penalty or 0))
        setup_ticks = 0
        if self.shop:
            fixed_costs += self.shop.mode_costs
            setup_ticks = sum(setup.ticks for setup in self.shop.setups())
        return Outcome(done, fixed_costs, setup_ticks * self.tick)

    def _mode_faults(self) -> Iterator[str]:
        for job in self.problem.jobs:
            used = {span.piece.mode for span in self.by_job.get(str(job.id), ())}
            if job.modes and used and not (len(used) == 1 and used <= job.modes.keys()):
                yield f"Job {job.id!r} must name one of its modes in all its pieces: {listing(map(repr, job.modes))}."
            elif not job.modes and used - {None}:
                yield f"Job {job.id!r} is given a mode, and has none."

    def _job_faults(self, job: Job, spans: list[Span]) -> Iterator[str]:
        yield from self._outside_faults(job, spans) if job.off_machine else self._work_faults(job, spans)
        if spans[0].start < ticks(job.release, self.tick, up=True) - self.slack:
            yield f"starts at {spans[0].piece.start}, before its release at {job.release}"
        if job.deadline is not None and spans[-1].end > ticks(job.deadline, self.tick, up=False) + self.slack:
            yield f"ends at {spans[-1].piece.end}, after its deadline at {job.deadline}"

    def _outside_faults(self, job: Job, spans: list[Span]) -> Iterator[str]:
        """Yield the faults in the pieces of a job that is off_machine."""
        start, end, piece = spans[0]
        duration = duration_on(job, None) or 0
        if len(spans) > 1 or piece.machine is not None:
            yield "is off_machine, and so must be one piece whose machine is null"
        elif _differ(end - start, self._size(duration) if duration else 0, self.slack):
            yield f"runs from {piece.start} to {piece.end}, and takes {duration}"

    def _work_faults(self, job: Job, spans: list[Span]) -> Iterator[str]:
        """Yield the faults in where a job runs, how it is split, and how much work it gets."""
        if any(span.piece.machine is None for span in spans):
            yield "has a piece with no machine, and is not off_machine"
            return
        used = {str(span.piece.machine) for span in spans}
        # An added machine is a copy of the first.
        durations = {duration_on(job, name if name in self.machines else next(iter(self.machines))) for name in used}
        if None in durations:
            yield "runs on a machine that it cannot use"
            return
        if len(spans) > 1 and self.problem.preemption == "none":
            yield "is split, and the problem allows no preemption"
        elif len(used) > 1 and self.problem.preemption != "any-machine":
            yield "moves between machines, which the problem does not allow"
        duration = durations.pop() or 0
        work = sum(span.end - span.start for span in spans) * self.speed
        if any(span.end <= span.start for span in spans):
            yield "has a piece that does not end after it starts"
        elif _differ(work, self._size(duration), self.slack * self.speed * len(spans)):
            yield f"gets {float(work * self.tick):.15g} of work and needs {duration}"
        if clash := self._clash(spans):
            yield f"runs twice at once, at {clash[1].piece.start}"

    def _size(self, duration: float) -> int:
        return max(1, ticks(duration, self.tick, up=True))

    def _machine_faults(self, machine: Machine, spans: list[Span]) -> Iterator[str]:
        if facts(self.problem).broadcast:
            spans = list({self._transmission(span): span for span in spans}.values())
        if clash := self._clash(spans):
            yield f"runs {clash[0].piece.job!r} and {clash[1].piece.job!r} at once, at {clash[1].piece.start}"
        windows = iter(downtime(machine, self.tick))  # Both lists are sorted, so one pass serves.
        window = next(windows, None)
        for span in spans:
            while window and window[1] <= span.start + self.slack:
                window = next(windows, None)
            if window and window[0] < span.end - self.slack:
                yield f"runs {span.piece.job!r} in the downtime that begins at {plain(window[0] * self.tick)}"
        if machine.capacity is not None:
            load = sum(span.end - span.start for span in spans)
            if load > self.capacity_factor * ticks(machine.capacity, self.tick, up=False) + self.slack * len(spans):
                yield f"works for {float(load * self.tick):.15g}, over its capacity of {machine.capacity}"

    def _transmission(self, span: Span) -> tuple[object, ...]:
        """Return a key that two spans share only if they are one broadcast of one page."""
        job = self.jobs.get(str(span.piece.job))
        return (span.start, span.end, job.page) if job and job.page is not None else (id(span),)

    def _clash(self, spans: list[Span]) -> tuple[Span, Span] | None:
        """Return the first two of the sorted spans that overlap, if any do."""
        return next(((a, b) for a, b in pairwise(spans) if b.start < a.end - self.slack), None)

    def _target_faults(self) -> Iterator[str]:
        done = [name in self.by_job for name in self.jobs]
        for target in targets(self.problem):
            if sum(value for value, counts in zip(target.profits, done) if counts) < target.need:
                earned = sum(profit(job, target.name) for job, counts in zip(self.problem.jobs, done) if counts)
                yield f"The schedule earns {plain(earned)}, short of {target.label} of {plain(target.amount)}."
