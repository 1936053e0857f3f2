"""Chooses the colour of each job in a Gantt chart."""

from collections.abc import Mapping
from typing import NamedTuple

from matplotlib import colormaps
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from ..problem._links import steps_before
from ..problem._parts import Id, Job
from ..problem._setups import family_of
from ..problem._timeline import Timeline
from ._canvas import BLUE, ORANGE, PALE_ORANGE, label


class Shades(NamedTuple):
    of_job: Mapping[Id, ColorType]
    legend: list[Patch]


def shades_for(timeline: Timeline, jobs: list[Job], ends: Mapping[Id, float], colour: str | None) -> Shades:
    """Colour the jobs by "lateness", "order" or "family". By default it is by lateness, or by order if none is due."""
    if colour is None:
        by_order = not any(job.due is not None for job in jobs) and any(job.after for job in jobs)
        colour = "order" if by_order and len(set(timeline.order_of.values())) > 1 else "lateness"
    if colour == "lateness":
        return _by_lateness(jobs, ends)
    if colour == "order":
        return _by_group(timeline.order_of, colour)
    return _by_group({job.id: family_of(job) for job in jobs}, colour)


def _by_lateness(jobs: list[Job], ends: Mapping[Id, float]) -> Shades:
    late = {job.id for job in jobs if job.due is not None and ends[job.id] > job.due}
    by_name = {str(job.id): job for job in jobs}
    steps_of_late = {by_name[name].id for job in late for name in steps_before(by_name, str(job))} - late
    legend = [Patch(color=BLUE, label="on time" if late else "running")]
    if late:
        legend.append(Patch(color=ORANGE, label=f"late ({len(late)})"))
    if steps_of_late:
        legend.append(Patch(color=PALE_ORANGE, label="step of a late order"))
    on_time = dict.fromkeys((job.id for job in jobs), BLUE)
    return Shades(on_time | dict.fromkeys(steps_of_late, PALE_ORANGE) | dict.fromkeys(late, ORANGE), legend)


def _by_group(group_of: Mapping[Id, object], what: str) -> Shades:
    """Give each group a colour. The legend names families, unless there are so many that colours repeat."""
    palette = [colormaps["tab10"](k) for k in range(10)] + [colormaps["tab20b"](k) for k in range(0, 20, 2)]
    shade_of = {group: palette[k % len(palette)] for k, group in enumerate(dict.fromkeys(group_of.values()))}
    if what == "family" and len(shade_of) <= len(palette):
        legend = [Patch(color=shade, label=label(group)) for group, shade in shade_of.items()]
    else:
        legend = [Patch(color=palette[0], label=f"a colour for each {what}")]
    return Shades({job: shade_of[group] for job, group in group_of.items()}, legend)
