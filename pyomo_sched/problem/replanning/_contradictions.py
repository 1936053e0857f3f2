"""Refuses a past that cannot have happened, by the jobs that show it."""

from collections import defaultdict
from itertools import pairwise

from pyomo_sched._errors import ProblemError

from .._links import links_of
from ._runs import Past, ShopFloor, is_milestone

_REMEDY = "Correct the actuals, or the plan if you gave none."


def require_possible(floor: ShopFloor, past: Past) -> None:
    """Rules may have been broken, such as a shift or a wait. But a machine runs one job, and steps keep their order."""
    spans = {name: (own[0][0], own[-1][1]) for name, run in past.runs.items() for own in [floor.windows(run)]}
    if spans and spans[first := min(spans, key=spans.__getitem__)][0] < 0:
        raise ProblemError(
            f"Job {first!r} began at {floor.shown(spans[first][0])}, before the problem's time 0. Give that time or an "
            "earlier one as --epoch."
        )
    by_machine = defaultdict(list)
    for name, run in past.runs.items():
        if run.machine is not None:
            by_machine[run.machine].append(name)
        for earlier, link in links_of(run.job).items():
            if link.least >= 0 and not link.to_end:
                _require_order(floor, past, spans, earlier, name, from_end=link.from_end)
    for machine, names in by_machine.items():
        for first, second in pairwise(sorted(names, key=spans.__getitem__)):
            if spans[second][0] < spans[first][1]:
                until = "has not ended" if past.runs[first].left else f"ran until {floor.shown(spans[first][1])}"
                raise ProblemError(
                    f"Job {second!r} started on {machine!r} at {floor.shown(spans[second][0])}, while job {first!r} "
                    f"{until}. {_REMEDY} A job that was set aside has an end and a remaining time."
                )


def _require_order(
    floor: ShopFloor, past: Past, spans: dict[str, tuple[int, int]], earlier: str, later: str, *, from_end: bool
) -> None:
    """Steps may have overlapped, as when the first pieces of a lot are passed on."""
    before, after = past.runs.get(earlier), past.runs[later]
    if before is None:
        if not is_milestone(floor.jobs[earlier]) and (earlier not in past.cut_down or not after.left):
            state = "is not finished" if earlier in past.cut_down else "has not"
            happened = "ended" if earlier in past.cut_down else "started"
            raise ProblemError(f"Job {later!r} has {happened}, but comes after {earlier!r}, which {state}. {_REMEDY}")
    elif not (before.is_guessed or after.is_guessed) and spans[later][0] < spans[earlier][0]:
        raise ProblemError(f"Job {later!r} started before {earlier!r}, which it comes after. {_REMEDY}")
    elif (
        from_end
        and not after.left
        and (before.left or (spans[later][1] < spans[earlier][1] and not (before.is_guessed or after.is_guessed)))
    ):
        raise ProblemError(f"Job {later!r} ended before {earlier!r}, which it comes after. {_REMEDY}")
