"""The standard layouts of job shops and projects, on made-up files that can be solved by hand."""

import pytest

from pyomo_sched import ProblemError, read_problem, solve

PSPLIB = """\
************************************************************************
RESOURCES
  - renewable                 :  1   R
  - nonrenewable              :  0   N
************************************************************************
PRECEDENCE RELATIONS:
jobnr.    #modes  #successors   successors
   1        1          2           2   3
   2        1          1           4
   3        1          1           5
   4        1          1           5
   5        1          0
************************************************************************
REQUESTS/DURATIONS:
jobnr. mode duration  R 1
------------------------------------------------------------------------
  1      1     0       0
  2      1     3       2
  3      1     4       2
  4      1     2       1
  5      1     0       0
************************************************************************
RESOURCEAVAILABILITIES:
  R 1
    3
************************************************************************
"""


@pytest.mark.parametrize(
    ("content", "jobs", "makespan"),
    [
        ("# two orders\n2 2\n0 3 1 2\n1 4 0 1\n", 4, 6),
        ("2 2\n3 2\n4 1\n1 2\n2 1\n", 4, 6),
        ("2 3\n0 3 2 0 1 2\n1 4 0 1 2 1\n", 5, 6),
        ("2\t2\t1.33\n2 2 1 3 2 1 1 2 2\n1 1 1 5\n", 3, 5),
        ("5 1\n3\n0 0 2 2 3\n3 2 1 4\n4 2 1 5\n2 1 1 5\n0 0 0\n", 3, 7),
        (PSPLIB, 3, 7),
    ],
)
@pytest.mark.parametrize("newline", ["\n", " \r\n"])
def test_each_layout_is_recognised(write, content, jobs, makespan, newline):
    problem = read_problem(write(content.replace("\n", newline), "shop.txt"))
    assert (len(problem.jobs), solve(problem).objective) == (jobs, makespan)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PSPLIB.replace("   2        1 ", "   2        3 "), "several modes"),
        (PSPLIB.replace("  4      1     2       1\n", ""), "Check that the file is whole"),
        ("2 2\n0 3 1 2\n1 4 0\n", "no header"),
    ],
)
def test_a_damaged_or_richer_file_is_refused(write, content, message):
    with pytest.raises(ProblemError, match=message):
        read_problem(write(content, "shop.txt"))
