"""What `read_problem` takes."""

from dataclasses import fields
from typing import get_args

import numpy as np
import pytest

from pyomo_sched import Problem, ProblemError, read_problem
from pyomo_sched.formats._arguments import ReadOptions
from pyomo_sched.formats._options import Options
from pyomo_sched.formats._reader import _CHOICES
from pyomo_sched.problem._problem import PREEMPTIONS


def test_the_typed_keywords_are_those_that_are_accepted():
    accepted = {field.name for kind in (Problem, Options) for field in fields(kind)} - {"jobs"}
    assert set(ReadOptions.__annotations__) == accepted


@pytest.mark.parametrize(("option", "choices"), [*_CHOICES.items(), ("preemption", PREEMPTIONS)])
def test_the_typed_choices_are_those_that_are_accepted(option, choices):
    literal, _ = get_args(ReadOptions.__annotations__[option])
    assert set(get_args(literal)) == set(choices)


def test_a_dict_of_columns_reads_like_its_rows():
    rows = [{"job": "a", "duration": 1}, {"job": "b", "duration": 2}]
    assert read_problem({"job": ["a", "b"], "duration": range(1, 3)}).to_dict() == read_problem(rows).to_dict()


@pytest.mark.parametrize("column", ["ab", 3, np.array(3), np.array([1]), range(3), {1, 2}, {"a": 1, "b": 2}, iter([1])])
def test_a_column_without_one_cell_for_each_row_is_refused(column):
    with pytest.raises(ProblemError, match=r"the column 'machine' is .*a cell for each of the 2 rows"):
        read_problem({"job": ["a", "b"], "duration": [1, 2], "machine": column})
