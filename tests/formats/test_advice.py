"""Each piece of advice in a refusal, followed to the letter, leads to the problem that its condition describes."""

import ast
import json
import re
import shlex
from pathlib import Path
from typing import Any, NamedTuple

import pytest
from typer.testing import CliRunner

from pyomo_sched import ProblemError
from pyomo_sched.cli._commands import app
from pyomo_sched.formats.tables import guessing

DISREGARD = "the plan may disregard it"


class Case(NamedTuple):
    tables: str | dict[str, str]
    outcomes: dict[str, Any]  # By condition: some fields of some jobs, and under "" of the problem.
    flags: str = ""


def steps(header, first="", second="", third=""):
    return f"Order,Step,Duration,{header}\nA,1,1,{first}\nA,2,2,{second}\nA,3,3,{third}\nB,1,4,{first}\nB,2,5,{third}\n"


def jobs(header, a, b):
    return f"Job,Duration,{header}\na,1,{a}\nb,2,{b}\n"


def with_machines(header, saw, mill):
    return {"Jobs": "Job,Duration\na,4\nb,8\n", "Machines": f"Machine,{header}\nsaw,{saw}\nmill,{mill}\n"}


def machines(*own):
    return {"": {"machines": [{"id": one} if isinstance(one, str) else one for one in own]}}


PLAIN_STEPS = {"A-1": {"duration": 1}, "A-2": {"duration": 2, "after": ["A-1"]}}
PLAIN = {"a": {"duration": 1, "after": None, "release": None}, "b": {"duration": 2, "after": None, "needs": None}}
FAMILIES = "Job,Family,Duration\na,oak,1\nb,pine,2\n"
TASKS = "Task,Duration\ndig,3\npour,2\nwall,4\n"
TWO_EACH = {
    "each is a machine, and a job passes them all from left to right": {"a-2": {"after": ["a-1"]}},
    "each is a machine, and a job runs on just one": {"a": {"duration": {"Saw": 1, "Mill": 2}}},
}
CASES = {
    "cooling": Case(
        steps("Cooling", 6, 7),
        {
            "it is the least wait after its row's job, during which the machine is free": {
                "A-2": {"duration": 2, "after": {"A-1": 6}},
                "A-3": {"after": {"A-2": 7}},
            },
            "it is a further part of the job's time on its machine": {"A-1": {"duration": 7}, "A-3": {"duration": 3}},
            DISREGARD: PLAIN_STEPS,
        },
    ),
    "a transfer before a step": Case(
        steps("Transfer", "", 6, 7),
        {
            "it is the least wait before its row's job": {"A-2": {"after": {"A-1": 6}}},
            "it is a further part of the job's time on its machine": {"A-2": {"duration": 8, "after": ["A-1"]}},
            DISREGARD: PLAIN_STEPS,
        },
    ),
    "a greatest wait on every row": Case(
        steps("Max wait", 6, 7, 8),
        {
            "it is the greatest wait after its row's job": {"A-2": {"after": {"A-1": {"most": 6}}}},
            "it is the greatest wait before its row's job": {"A-2": {"after": {"A-1": {"most": 7}}}},
            DISREGARD: PLAIN_STEPS,
        },
    ),
    "no wait at all": Case(
        steps("qtime", 0, 0),
        {
            "it is the greatest wait after its row's job": {"A-2": {"after": {"A-1": {"most": 0}}}},
            DISREGARD: PLAIN_STEPS,
        },
    ),
    "ids in a column": Case(
        jobs("前工程", "", "a"),
        {
            "it names what each job waits for": {"b": {"after": ["a"]}},
            "it names what waits for each job": {"a": {"after": ["b"]}},
            DISREGARD: PLAIN,
        },
    ),
    "several resources": Case(
        jobs("Resources", '"saw, crane"', "saw"),
        {
            "it names the machines, of which the job runs on one": {"a": {"duration": {"saw": 1, "crane": 1}}},
            "it names what the job holds while it runs": {"a": {"duration": 1, "needs": {"saw": 1, "crane": 1}}},
            DISREGARD: PLAIN,
        },
    ),
    "cleaning": Case(
        jobs("Cleaning", 5, 6), {"it is a setup that the job needs first": {"a": {"duration": 6}}, DISREGARD: PLAIN}
    ),
    "a class of cleaning": Case(
        jobs("Cleaning", "wet", "dry"),
        {"it names the family, within which no changeover is needed": {"a": {"family": "wet"}}, DISREGARD: PLAIN},
    ),
    "a start": Case(
        jobs("Start", 3, 6),
        {
            "the job must start exactly then": {"a": {"release": 3, "deadline": 4}},
            "it is the earliest start": {"a": {"release": 3, "deadline": None}},
            "it is the latest start": {"a": {"release": None, "deadline": 4}},
            DISREGARD: PLAIN,
        },
    ),
    "the latest": Case(
        jobs("Latest", 3, 6),
        {
            "it is the latest start": {"a": {"release": None, "deadline": 4}},
            "it is the latest end": {"a": {"release": None, "deadline": 3}},
            DISREGARD: PLAIN,
        },
    ),
    "subcontracts": Case(
        jobs("Subcontract step", "yes", "no"),
        {
            "it says yes for steps that use no machine": {"a": {"off_machine": True}, "b": {"off_machine": None}},
            DISREGARD: PLAIN,
        },
    ),
    "a misspelling": Case(jobs("Relaese", 3, 4), {"it is the earliest start": {"a": {"release": 3}}, DISREGARD: PLAIN}),
    "a misspelt weight": Case(jobs("Weigt", 3, 4), {"it is the weight": {"a": {"weight": 3}}, DISREGARD: PLAIN}),
    "two durations": Case(
        "Job,Duration planned,Duration actual\na,1,2\n",
        {
            "it is 'Duration planned'": {"a": {"duration": 1}},
            "it is 'Duration actual'": {"a": {"duration": 2}},
            "they add up": {"a": {"duration": 3}},
            "each is a machine, and a job passes them all from left to right": {"a-2": {"after": ["a-1"]}},
            "each is a machine, and a job runs on just one": {
                "a": {"duration": {"Duration planned": 1, "Duration actual": 2}}
            },
        },
    ),
    "no duration": Case("Job,Saw,Mill\na,1,2\nb,3,4\n", TWO_EACH),
    "a time per piece": Case(
        "Job,Minutes per piece,Sztuki\na,7,300\nb,2,4\n",
        {"it is 'Sztuki'": {"a": {"duration": 2100}}, "it is the whole job's time": {"a": {"duration": 7}}},
    ),
    "locked at one of two starts": Case(
        "Job,Duration,Frozen,Old start,New start\na,1,yes,3,5\nb,2,no,4,6\n",
        {
            "it is 'Old start'": {"a": {"release": 3, "deadline": 4}, "b": {"release": None}},
            "it is 'New start'": {"a": {"release": 5, "deadline": 6}, "b": {"release": None}},
            DISREGARD: PLAIN,
        },
    ),
    "a blank resource": Case(
        "Task,Duration,Resource,Predecessors\na,1,red,\nb,2,,a\n",
        {
            "those occupy nobody": {"a": {"duration": {"red": 1}}, "b": {"off_machine": True}},
            "those can run on any machine": {"b": {"duration": 2, "off_machine": None}},
        },
    ),
    "a priority": Case(
        jobs("Priority", 3, 4),
        {
            "a job with twice the number costs twice as much": {"a": {"weight": 3}},
            "all jobs count the same": {"a": {"weight": None}},
        },
        "--objective weighted-completion",
    ),
    "a mass": Case(
        jobs("Weight (kg)", 3, 4),
        {"it is meant to count": {"a": {"weight": 3}}, "all jobs count the same": {"a": {"weight": None}}},
        "--objective weighted-completion",
    ),
    "a penalty": Case(
        jobs("Penalty", 3, 4),
        {
            "it is a weight": {"a": {"weight": 3, "penalty": None}},
            "a job may be left out at that price": {"a": {"weight": None, "penalty": 3}},
        },
        "--objective weighted-completion",
    ),
    "a shared setup": Case(
        "Job,Duration,Setup,Colour\na,1,5,red\nb,2,5,red\n",
        {
            "they do": {"a": {"duration": 1, "family": "red"}, "": {"setups": {"*": {"red": 5}}}},
            "each job needs its own": {"a": {"duration": 6}, "b": {"duration": 7}},
        },
    ),
    "a counter within a key": Case(
        "Zlecenie,Krok,Duration\nA,2,3\nA,1,2\nB,1,4\nB,2,5\n",
        {
            "rows with the same 'Zlecenie' follow each other": {"A-2": {"duration": 3, "after": ["A-1"]}},
            "the rows are separate jobs": {"1": {"duration": 3, "after": None}, "2": {"after": None}},
        },
    ),
    "a key on several machines": Case(
        "Zlecenie,Machine,Duration\nA,saw,2\nA,mill,3\nB,saw,4\n",
        {
            "they are steps that follow each other": {"A-2": {"duration": {"mill": 3}, "after": ["A-1"]}},
            "they are one job's alternatives": {"A": {"duration": {"saw": 2, "mill": 3}}},
            "they are separate jobs": {"2": {"duration": {"mill": 3}, "after": None}},
        },
    ),
    "a repeated id": Case(
        "Job,Machine,Duration\nA,saw,2\nA,mill,3\nB,saw,4\n",
        {
            "rows with the same 'Job' follow each other": {"A-2": {"duration": {"mill": 3}, "after": ["A-1"]}},
            "they are separate jobs, which may run in any order and at once": {"A-mill": {"after": None}},
            "they are one job's alternatives": {"A": {"duration": {"saw": 2, "mill": 3}}},
        },
    ),
    "a repeated step": Case(
        "Order,Step,Machine,Duration\nA,1,saw,2\nA,1,mill,3\nA,2,saw,4\n",
        {
            "they follow each other, as all rows of an order do": {
                "A-2": {"after": ["A-1"]},
                "A-3": {"after": ["A-2"]},
            },
            "they run side by side": {"A-1-mill": {"after": None}, "A-2-saw": {"after": ["A-1-saw", "A-1-mill"]}},
            "they are one job's alternatives": {"A-1": {"duration": {"saw": 2, "mill": 3}}, "A-2": {"after": ["A-1"]}},
        },
    ),
    "a repeated step with a name": Case(
        "Order,Step,Task,Duration\nA,1,cut,1\nA,2,sand,2\nA,2,drill,3\nA,3,sand,4\n",
        {
            "each of those has steps of its own": {"A-drill-2": {"after": None}, "A-sand-3": {"after": ["A-sand-2"]}},
            "equal numbers run side by side": {"A-3-sand": {"after": ["A-2-sand", "A-2-drill"]}},
        },
    ),
    "numbers about machines": Case(
        with_machines("Plätze", 2, 1),
        {
            "it is how many alike there are, each of which takes one job at a time": machines("saw 1", "saw 2", "mill"),
            "it is a speed by which durations are divided": {"a": {"duration": {"saw": 2, "mill": 4}}},
            "it is the time at which each first becomes free": machines(
                {"id": "saw", "downtime": [[0, 2]]}, {"id": "mill", "downtime": [[0, 1]]}
            ),
            DISREGARD: machines("saw", "mill"),
        },
    ),
    "hours of machines": Case(
        with_machines("Öffnung", "08:00-16:00", ""),
        {
            "it holds working hours": machines({"id": "saw", "shifts": {"every": 24, "open": [[8, 16]]}}, "mill"),
            DISREGARD: machines("saw", "mill"),
        },
        "--unit hours",
    ),
    "halls of machines": Case(
        {"Jobs": "Job,Machine,Duration\na,east,4\n", "Machines": "Machine,Hala\nsaw,east\nmill,east\nlathe,west\n"},
        {
            "it is a name by which jobs ask for any of several": {"a": {"duration": {"saw": 4, "mill": 4}}},
            DISREGARD: None,
        },
    ),
    "open or closed": Case(
        {
            "Jobs": "Job,Machine,Duration (h),Release\na,saw,1,2027-03-01 00:00\n",
            "Plan": "Machine,From,To\nsaw,2027-03-01 08:00,2027-03-01 12:00\n",
        },
        {
            "it is open only then": machines({"id": "saw", "downtime": [[0, 8]]}) | {"a": {"deadline": 12}},
            "it is closed then": machines({"id": "saw", "downtime": [[8, 12]]}) | {"a": {"deadline": None}},
            DISREGARD: machines("saw"),
        },
    ),
    "pairs of a machine and a time": Case(
        "Job,Machine 1,Time 1,Machine 2,Time 2\na,2,5,1,7\n",
        {"they are its steps, from left to right": {"a-2": {"duration": {"1": 7}, "after": ["a-1"]}}},
    ),
    "lists of machines and times": Case(
        "Job,Machines,Durations\na,M2->M1,5;7\n",
        {
            "a job passes them all in that order": {"a-2": {"duration": {"M1": 7}, "after": ["a-1"]}},
            "a job runs on just one": {"a": {"duration": {"M2": 5, "M1": 7}}},
        },
    ),
    "a flow shop": Case({"Flow shop": "Job,Duration Saw,Duration Mill\na,1,2\nb,3,4\n"}, TWO_EACH),
    "a base quantity": Case(
        "Job,Qty,Minutes per piece,Base qty\na,300,7,100\n",
        {
            "it is the number of pieces that are made in that time": {"a": {"duration": 21}},
            DISREGARD: {"a": {"duration": 2100}},
        },
    ),
    "stations in another language": Case(
        steps("Stanowisko", "piła", "frez", "frez"),
        {
            "it names the machines, of which the job runs on one": {"A-1": {"duration": {"piła": 1}}},
            DISREGARD: PLAIN_STEPS,
        },
    ),
    "two kinds of order": Case(
        "Work order,Manufacturing order,Duration\ncut,MO1,1\ndrill,MO1,2\ncut,MO2,3\n",
        {
            "rows with the same 'Work order' follow each other": {"cut-MO2": {"after": ["cut-MO1"]}},
            "rows with the same 'Manufacturing order' follow each other": {"MO1-drill": {"after": ["MO1-cut"]}},
            "they are separate jobs, which may run in any order and at once": {"drill-MO1": {"after": None}},
        },
    ),
    "a small capacity": Case(
        with_machines("Capacity", 2, 1),
        {
            "it is how many jobs run at once, each for its own time": machines("saw 1", "saw 2", "mill"),
            "it is the working time in all": machines({"id": "saw", "capacity": 2}, {"id": "mill", "capacity": 1}),
        },
    ),
    "sides of a changeover": Case(
        {"Jobs": FAMILIES, "Changeovers": "Z,Do,Time\noak,pine,5\npine,oak,7\n"},
        {
            "it is 'Z'": {"": {"setups": {"oak": {"pine": 5}, "pine": {"oak": 7}}}},
            "it is 'Do'": {"": {"setups": {"pine": {"oak": 5}, "oak": {"pine": 7}}}},
        },
    ),
    "two numbers for a changeover": Case(
        {"Jobs": FAMILIES, "Changeovers": "From,To,Czas,Koszt\noak,pine,5,90\n"},
        {
            "it is 'Czas'": {"": {"setups": {"oak": {"pine": 5}}}},
            "it is 'Koszt'": {"": {"setups": {"oak": {"pine": 90}}}},
        },
    ),
    "the place of a changeover": Case(
        {"Jobs": FAMILIES, "Machines": "Machine\nsaw\nmill\n", "Changeovers": "Gdzie,From,To,Time\nsaw,oak,pine,5\n"},
        {
            "it names machines": machines({"id": "saw", "setups": {"oak": {"pine": 5}}}, "mill"),
            DISREGARD: {"": {"setups": {"oak": {"pine": 5}}}},
        },
    ),
    "two tables of changeovers": Case(
        {"Jobs": FAMILIES, "Setups 1": "From,To,Time\noak,pine,5\n", "Setups 2": "From,To,Time\noak,pine,7\n"},
        {DISREGARD: {"": {"setups": {"oak": {"pine": 5}}}}},
    ),
    "sides of a link": Case(
        {"Tasks": TASKS, "Links": "Jeden,Dwa\ndig,pour\n"},
        {"it is 'Jeden'": {"pour": {"after": ["dig"]}}, "it is 'Dwa'": {"dig": {"after": ["pour"]}}},
    ),
    "a number on a link": Case(
        {"Tasks": TASKS, "Links": "From,To,Odstęp\ndig,pour,2\n"},
        {
            "it is the least wait": {"pour": {"after": {"dig": 2}}},
            "it is the greatest wait": {"pour": {"after": {"dig": {"most": 2}}}},
            DISREGARD: {"pour": {"after": ["dig"]}},
        },
    ),
    "a square of families": Case(
        {"Jobs": FAMILIES, "Matryca": ",oak,pine\noak,0,5\npine,7,0\n"},
        {
            "it gives the times between families": {
                "": {"setups": {"oak": {"oak": 0, "pine": 5}, "pine": {"oak": 7, "pine": 0}}}
            },
            DISREGARD: {"": {"setups": None}},
        },
    ),
    "pairs of jobs": Case(
        {"Tasks": TASKS, "Pary": "From,To\ndig,pour\npour,wall\n"},
        {"each row makes a job wait": {"pour": {"after": ["dig"]}}, DISREGARD: {"pour": {"after": None}}},
    ),
    "a sheet with the same key": Case(
        {"Jobs": "Job,Duration\na,1\nb,2\n", "Arkusz": "Job,Waga\na,5\nb,7\n"},
        {"it says more of the jobs, and you name its columns with --column": PLAIN, DISREGARD: PLAIN},
    ),
}


def convert(files, flags):
    return CliRunner().invoke(app, ["convert", *map(str, files), "--quiet", *shlex.split(flags)])


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_advice_leads_to_the_problem_that_it_describes(as_files, case):
    files = as_files({"Jobs": case.tables} if isinstance(case.tables, str) else case.tables)
    refusal = convert(files, case.flags).exception
    assert isinstance(refusal, ProblemError)
    advice = dict(re.findall(r"(?m)^ +If (.*), pass (.*)$", str(refusal)))
    assert advice.keys() == case.outcomes.keys(), refusal
    for condition, flags in advice.items():
        done = convert(files, f"{case.flags} {flags}")
        if case.outcomes[condition] is None:  # Something else depends on what was left out.
            assert isinstance(done.exception, ProblemError)
            continue
        assert done.exit_code == 0, (condition, done.exception)
        problem = json.loads(done.stdout)
        parts = {job["id"]: job for job in problem["jobs"]} | {"": problem}
        for name, fields in case.outcomes[condition].items():
            assert {field: parts[name].get(field) for field in fields} == fields, condition


def conditions_in_the_source():
    """As patterns. They are the first argument of a `Remedy`, or any text that begins like a condition."""
    for path in Path(guessing.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Remedy" and node.args:
                written = node.args[0]
            elif isinstance(node, ast.keyword) and node.arg == "condition":
                written = node.value
            elif isinstance(node, ast.Constant) and re.match(
                r"(it|each row|the job|a job) \w+ \w.*\S$", str(node.value)
            ):
                written = node
            else:
                continue
            parts = written.values if isinstance(written, ast.JoinedStr) else [written]
            yield "".join(re.escape(part.value) if isinstance(part, ast.Constant) else ".*" for part in parts)


def test_every_piece_of_advice_has_a_case():
    followed = {condition for case in CASES.values() for condition in case.outcomes}
    patterns = set(conditions_in_the_source())
    assert len(patterns) > 50
    assert [pattern for pattern in patterns if not any(re.fullmatch(pattern, one) for one in followed)] == []
