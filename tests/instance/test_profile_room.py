"""Kernels do not check their indices, so the profile of the resources must have room for any placement."""

import numpy as np

from pyomo_sched import Job, Machine, Problem
from pyomo_sched.instance._conversion import instance_of
from pyomo_sched.instance.shop._placing import _most_pieces


def test_there_is_room_for_a_job_that_may_not_pause_and_has_missed_its_only_long_shift():
    machine = Machine("m", shifts={"every": 4, "open": [[0, 1]]}, extra_shifts=[[0, 9]])
    problem = Problem([Job("a", 9, needs={"crew": 1})], machines=[machine], resources={"crew": 1}, objective="flow")
    instance = instance_of(problem)
    times, _ = instance.calendars[0].locate(np.arange(20, 29))
    assert 1 + (np.diff(times) > 1).sum() == 9 <= _most_pieces(instance)
