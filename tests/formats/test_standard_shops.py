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
TAILLARD = """\
Nb of jobs, Nb of Machines, Time seed, Machine seed, Upper bound, Lower bound
           2           2   123456789   987654321           6           6
Times
  3  2
  4  1
Machines
  1  2
  2  1
"""
COLLECTION = """\
This file has 2 instances, of 2 and 1 orders.

 +++++++++++++++++++++++++++++
 instance first
 +++++++++++++++++++++++++++++
 A made-up 2x2 instance (Table 1)
 2 2
 0 3 1 2
 1 4 0 1
 +++++++++++++++++++++++++++++
 instance second
 +++++++++++++++++++++++++++++
 Another
 1 2
 1 5 0 6
 +++++++++++++++++++++++++++++
 +++++++++++++ EOF +++++++++++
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
        (TAILLARD, 4, 6),
        ("2 2\n1 1 2 3 -1 -1\n1 1 1 2 -1 -1\n", 4, 4),
        ("2 3\n0 3 1 2 0 1\n2 4\n", 4, 6),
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
        ("2 2\n0 3 1 2\n1 4 0\n", "a layout that is not read"),
        ("3 3\n0 5 1 4 2 3\n1 2 0 3 2 7\n2 4 1 1\n", "a damaged one"),
        (TAILLARD.replace("  2  1\n", ""), "do not fit together"),
        ("number of jobs, number of machines, initial seed\n2 2 7\nprocessing times :\n1 2\n3 4\n", "flow shop"),
    ],
)
def test_a_damaged_or_richer_file_is_refused(write, content, message):
    with pytest.raises(ProblemError, match=message):
        read_problem(write(content, "shop.txt"))


@pytest.mark.parametrize(
    ("content", "makespan"), [(COLLECTION, 11), (TAILLARD + TAILLARD.replace("  3  2", "  9  2"), 11)]
)
def test_a_file_of_several_instances(write, content, makespan):
    path = write(content, "shops.txt")
    assert [solve(read_problem(path, instance=k)).objective for k in (1, 2)] == [6, makespan]
