"""The command's parts on their own: flags, tables, the progress line and a batch's journal."""

import json

import pytest

from pyomo_sched import ProblemError, Progress
from pyomo_sched.cli._batch import Journal
from pyomo_sched.cli._console import print_table, progress_line
from pyomo_sched.cli._flags import READING, reading_options


def options_of(**flags):
    return reading_options(dict.fromkeys(READING) | flags)


@pytest.mark.parametrize(
    ("flags", "name", "expected"),
    [
        ({"machines": "3"}, "machines", 3),
        ({"setups": "0"}, "setups", 0),
        ({"setups": __file__}, "setups", __file__),
        ({"resource": ["Crew=2", "a=b=0.5"]}, "resources", {"Crew": 2, "a=b": 0.5}),
        ({"column": [" Due-Date =a=b"]}, "columns", {"due_date": "a=b"}),
        ({"role": ["a=b=machines"]}, "roles", {"a=b": "machines"}),
        ({"profit_target": ["0"]}, "profit_target", 0),
        ({"profit_target": ["gold=1", "tin=2"]}, "profit_target", {"gold": 1, "tin": 2}),
        ({}, "profit_target", None),
    ],
)
def test_a_flags_text_becomes_the_readers_option(flags, name, expected):
    assert options_of(**flags)[name] == expected


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ({"machines": "three"}, "neither a count nor a file"),
        ({"resource": ["Crew"]}, "Write NAME=NUMBER"),
        ({"resource": ["Crew=two"]}, "Write NAME=NUMBER"),
        ({"column": ["due"]}, "Write FIELD=HEADER"),
        ({"role": ["machines"]}, "Write SHEET=ROLE"),
        ({"profit_target": ["1", "gold=2"]}, "Give one number, or NAME=NUMBER"),
    ],
)
def test_a_malformed_flag_says_what_to_write(flags, advice):
    with pytest.raises(ProblemError, match=advice):
        options_of(**flags)


def test_a_table_is_aligned_by_the_cells_of_a_terminal(capsys):
    print_table([("job", "cost"), ("工序", 5), ("a", 120)])
    assert capsys.readouterr().out.splitlines() == ["job   cost", "工序     5", "a      120"]


def test_progress_in_a_log_has_a_line_for_a_change_at_most_once_a_second(capsys):
    with progress_line(quiet=False) as show:
        for seconds, cost in ((0.0, 9), (0.5, 8), (1.0, 8), (3.0, 8), (3.5, 7)):
            show(Progress(seconds, cost, None, None))
    lines = [line.split() for line in capsys.readouterr().err.splitlines()]
    assert [(words[0], words[3]) for words in lines] == [("0.0", "9"), ("1.0", "8"), ("3.5", "7")]


def test_a_journal_that_was_cut_off_anywhere_keeps_its_whole_results_and_can_go_on(write):
    rows = [{"file": "a", "key": "1"}, {"file": "b", "key": "2", "error": "bad"}, {"file": "c", "key": "3"}]
    content = "".join(json.dumps(row) + "\n" for row in rows)
    new = {"file": "d", "key": "4"}
    for length in range(len(content) + 1):
        path = write(content[:length], "results.jsonl")
        with path.open("a+b") as file:
            Journal(file, path).keep(new)
        with path.open("a+b") as file:
            journal = Journal(file, path)
            found = [row for key in "1234" if (row := journal.find(key))]
        whole = rows[: content[:length].count("\n")]
        assert found == [*(row for row in whole if "error" not in row), new]


def test_a_file_that_is_no_journal_is_refused_and_left_alone(write):
    path = write('{"jobs": []}', "problem.json")
    with path.open("a+b") as file, pytest.raises(ProblemError, match="something other than a batch's results"):
        Journal(file, path)
    assert path.read_text() == '{"jobs": []}'
