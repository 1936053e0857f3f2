"""What a Gantt chart holds, read back from its figure."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

from pyomo_sched import Job, Machine, Piece, Problem, Result, Schedule, plot
from pyomo_sched.plot._canvas import BLUE, ORANGE, PALE_ORANGE
from pyomo_sched.plot._sizing import angle_of_name, size_for
from pyomo_sched.plot._time_axis import Folding


def test_bars_stand_at_their_times_and_show_what_is_late():
    jobs = [Job("cut", 2, counted=False), Job("weld", 3, due=4, after=["cut"]), Job("sand", 1, due=9)]
    machines = [Machine("saw", downtime=[[3, 4]]), Machine("torch")]
    problem = Problem(jobs, machines=machines, objective="tardiness")
    pieces = [Piece("cut", "saw", 0, 2), Piece("sand", "torch", 0, 1), Piece("weld", "torch", 2, 5)]
    result = Result(status="feasible", objective=1, schedule=Schedule(pieces), method="", seconds=0, _problem=problem)
    figure = plot(result)

    def places(bars):
        boxes = [path.get_extents() for path in bars.get_paths()]
        return [(round((box.y0 + box.y1) / 2), box.x0, box.x1) for box in boxes]

    closed, _, work = figure.axes[0].collections
    assert places(closed) == [(0, 3, 4)]
    assert places(work) == [(0, 0, 2), (1, 0, 1), (1, 2, 5)]
    assert [to_hex(colour) for colour in work.get_facecolor()] == [PALE_ORANGE, BLUE, ORANGE]
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["on time", "late (1)", "step of a late order", "downtime", "due"]


def test_folding_shrinks_only_closed_time_and_can_be_undone():
    scale = Folding([(10, 90)], 0, 100)
    assert scale.share(10, 90) < 0.01
    assert scale.share(0, 10) == pytest.approx(scale.share(90, 100))
    times = np.linspace(-20, 120, 57)
    assert scale.inverse(scale.forward(times)) == pytest.approx(times)


@pytest.mark.parametrize(("count", "angle"), [(5, 0), (39, 90)])
def test_a_chart_of_few_pieces_is_large_enough_for_every_name(count, angle):
    pieces = Schedule(Piece(f"order {k:04}", "m1", k, k + 1) for k in range(count))
    size = size_for(pieces, 1, Folding([], 0, count))
    assert {angle_of_name(piece.job, 1 / count, size) for piece in pieces} == {angle}
