"""What charts show around a schedule, on plans that can be read by hand."""

from pyomo_sched import Job, Machine, Piece, Problem, Schedule
from pyomo_sched.problem._timeline import Timeline


def test_a_setup_is_as_late_as_it_can_be_and_pauses_for_downtime():
    problem = Problem([Job("a", 1), Job("b", 1)], machines=[Machine("m", downtime=[[6, 8]])], setups=3)
    timeline = Timeline(problem, Schedule([Piece("a", "m", 0, 1), Piece("b", "m", 9, 10)]))
    assert timeline.setups == [Piece("b", "m", 4, 6), Piece("b", "m", 8, 9)]
    assert timeline.setup_times == {"b": 3}


def test_steps_without_a_machine_share_a_row_only_if_they_do_not_overlap():
    pieces = [Piece("a", None, 0, 2), Piece("b", None, 1, 3), Piece("c", None, 2, 4)]
    problem = Problem([Job(piece.job, 2, off_machine=True) for piece in pieces])
    assert Timeline(problem, Schedule(pieces)).lanes == ["no machine", "no machine 2", "no machine"]


def test_the_shop_is_closed_only_while_every_machine_is():
    machines = [Machine("m1", downtime=[[2, 6]]), Machine("m2", downtime=[[4, 9]])]
    timeline = Timeline(Problem([Job("a", 1)], machines=machines), Schedule([Piece("a", "m1", 0, 1)]))
    assert timeline.all_closed(0, 10) == [(4, 6)]
