"""Refuses a past that cannot have happened, and names the jobs that show it."""

from collections import defaultdict
from itertools import pairwise

from pyomo_sched._errors import ProblemError

from .._links import links_of
from ._runs import Extent, Past, ShopFloor, is_milestone

_REMEDY = "Correct the actuals, or the plan if you gave none."


def require_possible(floor: ShopFloor, past: Past) -> None:
    """Raise `ProblemError` if a machine ran two jobs at once, or steps did not keep their order.

    Other rules, such as a shift or a wait, may well have been broken.
    """
    spans = {name: Extent.of(floor.windows(run)) for name, run in past.runs.items()}
    if spans and spans[first := min(spans, key=spans.__getitem__)].start < 0:
        raise ProblemError(
            f"Job {first!r} began at {floor.shown(spans[first].start)}, before the problem's time 0. Give that time or "
            "an earlier one as --epoch."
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
            if spans[second].start < spans[first].end:
                until = "has not ended" if past.runs[first].left else f"ran until {floor.shown(spans[first].end)}"
                raise ProblemError(
                    f"Job {second!r} started on {machine!r} at {floor.shown(spans[second].start)}, while job {first!r} "
                    f"{until}. {_REMEDY} A job that was set aside has an end and a remaining time."
                )


def _require_order(
    floor: ShopFloor, past: Past, spans: dict[str, Extent], earlier: str, later: str, *, from_end: bool
) -> None:
    """Refuse a later step that started or ended before the earlier one did.

    The two may have overlapped, as when the first pieces of a lot are passed on. Guessed times prove nothing.
    """
    before, after = past.runs.get(earlier), past.runs[later]
    if before is None:
        if is_milestone(floor.jobs[earlier]):
            return
        if earlier not in past.cut_down:
            raise ProblemError(f"Job {later!r} has started, but comes after {earlier!r}, which has not. {_REMEDY}")
        if not after.left:
            raise ProblemError(
                f"Job {later!r} has ended, but comes after {earlier!r}, which is not finished. {_REMEDY}"
            )
        return
    are_reported = not (before.is_guessed or after.is_guessed)
    if are_reported and spans[later].start < spans[earlier].start:
        raise ProblemError(f"Job {later!r} started before {earlier!r}, which it comes after. {_REMEDY}")
    earlier_ends_last = before.left or (are_reported and spans[later].end < spans[earlier].end)
    if from_end and not after.left and earlier_ends_last:
        raise ProblemError(f"Job {later!r} ended before {earlier!r}, which it comes after. {_REMEDY}")
