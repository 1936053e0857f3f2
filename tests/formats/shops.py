"""Made-up tables, each with what it states. A job's entry has all of its fields that are not the default."""

from typing import Any, NamedTuple

import pandas as pd


class Shop(NamedTuple):
    tables: dict[str, str]
    jobs: dict[str, dict[str, Any]]
    others: dict[str, Any] = {}  # noqa: RUF012  Fields of the problem.
    options: dict[str, Any] = {}  # noqa: RUF012


def step(duration, *after, **fields):
    """One that only leads to another."""
    return last(duration, *after, counted=False, **fields)


def last(duration, *after, **fields):
    return {"duration": duration} | ({"after": list(after)} if after else {}) | fields


def milestone(*after, **fields):
    return last(0, *after, off_machine=True, **fields)


HOUR = {"every": 24, "open": [[8, 16]]}
SHOPS = {
    "orders with operations": Shop(
        {
            "Orders": "Order no,Due,Weight,Customer\nA,9,2,north\nB,7,1,south\n",
            "Operations": "Order no,Op no,Machine,Duration\nA,20,mill,3\nA,10,saw,2\nB,10,mill,4\n",
        },
        {
            "A-20": last({"mill": 3}, "A-10", due=9, weight=2),
            "A-10": step({"saw": 2}),
            "B-10": last({"mill": 4}, due=7),
        },
    ),
    "a routing for each product": Shop(
        {
            "Routings": "Product,Step,Work centre,Minutes per piece\n"
            "door,1,saw,2\ndoor,2,booth,1\nbox,1,saw,3\nunsold,1,saw,9\n",
            "Orders": "Order,Product,Qty,Due (min)\nW1,door,10,60\nW2,box,5,40\nW3,door,1,90\n",
        },
        {
            "W1-1": step({"saw": 20}),
            "W1-2": last({"booth": 10}, "W1-1", due=60),
            "W2-1": last({"saw": 15}, due=40),
            "W3-1": step({"saw": 2}),
            "W3-2": last({"booth": 1}, "W3-1", due=90),
        },
        {"unit": "minutes"},
    ),
    "a row for each machine option": Shop(
        {"Steps": "Order,Operation,Machine,Duration\nA,1,M1,3\nA,1,M2,4\nA,2,M2,1\nB,1,M1,5\n"},
        {"A-1": step({"M1": 3, "M2": 4}), "A-2": last({"M2": 1}, "A-1"), "B-1": last({"M1": 5})},
    ),
    "options on a sheet of their own": Shop(
        {
            "Jobs": "Job,Due\na,5\nb,6\n",
            "Options": "Job,Machine,Duration\na,M1,3\na,M2,4\nb,M2,1\n",
        },
        {"a": last({"M1": 3, "M2": 4}, due=5), "b": last({"M2": 1}, due=6)},
    ),
    "quantities on another sheet": Shop(
        {"Times": "Job,Time per piece (min)\na,7\nb,2\n", "Demand": "Job,Quantity\nb,4\na,300\n"},
        {"a": last(2100), "b": last(8)},
    ),
    "work centres with a count": Shop(
        {"Jobs": "Job,Work centre,Duration\na,saw,3\nb,mill,4\n", "Work centres": "Work centre,Count\nsaw,2\nmill,1\n"},
        {"a": last({"saw 1": 3, "saw 2": 3}), "b": last({"mill": 4})},
        {"machines": [{"id": "saw 1"}, {"id": "saw 2"}, {"id": "mill"}]},
    ),
    "an order as a predecessor": Shop(
        {"Steps": "Order,Step,Duration,Predecessors\nlegs,1,1,\nlegs,2,2,\ntable,1,3,legs\ntable,2,4,\n"},
        {
            "legs-1": step(1),
            "legs-2": last(2, "legs-1"),
            "table-1": step(3, "legs-2"),
            "table-2": last(4, "table-1"),
        },
    ),
    "equal step numbers": Shop(
        {"Steps": "Order,Step,Task,Duration,Due\nA,1,legs,1,9\nA,1,top,2,9\nA,2,glue,3,9\nB,1,legs,4,8\n"},
        {
            "A-1-legs": step(1),
            "A-1-top": step(2),
            "A-2-glue": last(3, "A-1-legs", "A-1-top", due=9),
            "B-1-legs": last(4, due=8),
        },
    ),
    "names of steps that repeat": Shop(
        {"Steps": "Task,Order,Step,Duration\ncut,A,1,1\ndrill,A,2,2\ndrill,B,1,3\ncut,B,2,4\n"},
        {"A-1": step(1), "A-2": last(2, "A-1"), "B-1": step(3), "B-2": last(4, "B-1")},
    ),
    "orders of several lines": Shop(
        {"Steps": "Order,Item,Step,Duration\nA,leg,1,1\nA,leg,2,2\nA,top,1,3\nA,top,2,4\nB,leg,1,5\nB,leg,2,6\n"},
        {
            "A-leg-1": step(1),
            "A-leg-2": last(2, "A-leg-1"),
            "A-top-1": step(3),
            "A-top-2": last(4, "A-top-1"),
            "B-leg-1": step(5),
            "B-leg-2": last(6, "B-leg-1"),
        },
    ),
    "a matrix of stages": Shop(
        {"Jobs": "Job,Stage 1,Stage 2,Stage 3,Due\na,1,,3,9\nb,4,5,6,8\n"},
        {
            "a-1": step({"Stage 1": 1}),
            "a-3": last({"Stage 3": 3}, "a-1", due=9),
            "b-1": step({"Stage 1": 4}),
            "b-2": step({"Stage 2": 5}, "b-1"),
            "b-3": last({"Stage 3": 6}, "b-2", due=8),
        },
    ),
    "a matrix of times and one of machines": Shop(
        {"Processing Time": ",O1,O2\nJ1,1,2\nJ2,3,4\n", "Machines Sequence": ",O1,O2\nJ1,1,2\nJ2,2,1\n"},
        {
            "J1-1": step({"1": 1}),
            "J1-2": last({"2": 2}, "J1-1"),
            "J2-1": step({"2": 3}),
            "J2-2": last({"1": 4}, "J2-1"),
        },
    ),
    "setups by work centre": Shop(
        {
            "Jobs": "Job,Work centre,Family,Duration\na,saws,oak,1\nb,booth,pine,2\n",
            "Machines": "Machine,Work centre\nsaw 1,saws\nsaw 2,saws\nbooth,\n",
            "Changeovers": "Work centre,From,To,Time\nsaws,oak,pine,5\nbooth,pine,oak,7\n",
        },
        {"a": last({"saw 1": 1, "saw 2": 1}, family="oak"), "b": last({"booth": 2}, family="pine")},
        {
            "machines": [
                {"id": "saw 1", "setups": {"oak": {"pine": 5}}},
                {"id": "saw 2", "setups": {"oak": {"pine": 5}}},
                {"id": "booth", "setups": {"pine": {"oak": 7}}},
            ]
        },
    ),
    "people and their hours": Shop(
        {
            "Jobs": "Job,Duration (h),Operator\na,1,early\nb,2,fitter\n",
            "People": "Name,Trade,Shifts\nearly,fitter,08:00-16:00\nany time,fitter,\n",
        },
        {
            "a": last(1, needs={"early": 1}),
            "b": last(
                2,
                modes={
                    "early": {"duration": 2, "needs": {"early": 1}},
                    "any time": {"duration": 2, "needs": {"any time": 1}},
                },
            ),
        },
        {"resources": {"early": {"amount": 1, "shifts": HOUR}, "any time": 1}},
    ),
    "greatest waits": Shop(
        {"Steps": "Order,Step,Duration,Max wait\nA,1,1,0\nA,2,2,3\nA,3,3,\n"},
        {
            "A-1": step(1),
            "A-2": step(2) | {"after": {"A-1": {"most": 0}}},
            "A-3": last(3) | {"after": {"A-2": {"most": 3}}},
        },
    ),
    "cooling after the last step": Shop(
        {"Steps": "Order,Step,Duration,Wait after,Due\nA,1,1,2,9\nA,2,3,4,9\n"},
        {
            "A-1": step(1),
            "A-2": step(3) | {"after": {"A-1": 2}},
            "A": milestone(due=9) | {"after": {"A-2": 4}},
        },
    ),
    "outside steps and steps of no length": Shop(
        {"Steps": "Order,Step,Machine,Duration\nA,1,saw,1\nA,2,outside,5\nA,3,desk,0\nA,4,saw,2\n"},
        {"A-1": step({"saw": 1}), "A-2": step(5, "A-1", off_machine=True), "A-4": last({"saw": 2}, "A-2")},
    ),
    "dated open windows": Shop(
        {
            "Jobs": "Job,Duration (h),Release\na,1,2027-03-01 06:00\n",
            "Machines": "Machine,Available from,Available until\nsaw,2027-03-01 08:00,2027-03-01 12:00\n"
            "saw,2027-03-02 08:00,2027-03-02 10:00\n",
        },
        {"a": last(1, deadline=28)},
        {"machines": [{"id": "saw", "downtime": [[0, 2], [6, 26]]}]},
    ),
    "hours by weekday, a break and a repair": Shop(
        {
            "Jobs": "Job,Machine,Duration (h),Release\na,saw,1,2027-03-01 00:00\n",
            "Calendar": "Machine,Mon,Tue,Wed\nsaw,06:00-14:00,,06:00-10:00\n",
            "Breaks": "Machine,From,To\nsaw,12:00,13:00\n",
            "Repairs": "Machine,From,To\nsaw,2027-03-02 08:00,2027-03-02 12:00\n",
            "Holidays": "Date,Name\n2027-03-04,Carnival\n",
        },
        {"a": last({"saw": 1})},
        {
            "machines": [
                {
                    "id": "saw",
                    "downtime": [[32, 36], [72, 96]],
                    "shifts": {"every": 168, "open": [[6, 12], [13, 14], [54, 58]]},
                }
            ]
        },
    ),
    "a unit in each row": Shop(
        {"Jobs": "Job,Setup time,Duration,Unit\na,15,90,MIN\nb,0.5,2,H\n"}, {"a": last(105), "b": last(150)}
    ),
    "versions of a routing": Shop(
        {
            "Orders": "Order,Product,Version\nW1,door,1\nW2,door,2\n",
            "Routings": "Product,Version,Step,Machine,Duration\ndoor,1,1,saw,6\ndoor,1,2,mill,1\ndoor,2,1,laser,3\n",
        },
        {"W1-1": step({"saw": 6}), "W1-2": last({"mill": 1}, "W1-1"), "W2-1": last({"laser": 3})},
    ),
    "subtotals, an inserted step and an order without steps": Shop(
        {"Steps": "Order,Step,Duration\nA,10A,3\nA,10,5\nA Total,,8\nB,,2\nB Total,,2\nGrand Total,,10\n"},
        {"A-10A": last(3, "A-10"), "A-10": step(5), "B-1": last(2)},
    ),
    "changeovers from the top to the side": Shop(
        {"Jobs": "Job,Family,Duration\na,red,1\nb,blue,2\n", "Setups": "To / From,red,blue\nred,,45\nblue,30,\n"},
        {"a": last(1, family="red"), "b": last(2, family="blue")},
        {"setups": {"red": {"blue": 30}, "blue": {"red": 45}}},
    ),
    "a machine's own changeovers beside its centre's": Shop(
        {
            "Jobs": "Job,Family,Duration\na,r,1\nb,b,2\n",
            "Machines": "Machine,Work centre\nM1,saws\nM2,saws\n",
            "Changeovers": "Machine,From,To,Time\nM1,r,b,9\nsaws,r,b,5\nsaws,b,r,4\n",
        },
        {"a": last(1, family="r"), "b": last(2, family="b")},
        {
            "machines": [
                {"id": "M1", "setups": {"r": {"b": 9}, "b": {"r": 4}}},
                {"id": "M2", "setups": {"r": {"b": 5}, "b": {"r": 4}}},
            ]
        },
    ),
    "a work centre, and for some a fixed machine": Shop(
        {
            "Jobs": "Job,Work centre,Machine,Duration\na,mills,M1,3\nb,mills,,2\n",
            "Machines": "Machine,Work centre\nM1,mills\nM2,mills\nS1,saws\n",
        },
        {"a": last({"M1": 3}), "b": last({"M1": 2, "M2": 2})},
    ),
    "a link into an order that ends with a wait": Shop(
        {
            "Steps": "Order,Operation,Duration,Wait after\nA,1,2,\nA,2,3,\nB,1,2,\nB,2,2,5\n",
            "Dependencies": "From,To\nA,B\n",
        },
        {
            "A-1": step(2),
            "A-2": last(3, "A-1"),
            "B-1": step(2, "A-2"),
            "B-2": step(2, "B-1"),
            "B": milestone() | {"after": {"B-2": 5}},
        },
    ),
    "a lag after another order": Shop(
        {"Steps": "Order,Step,Duration,Predecessors,Lag\nA,1,2,,\nB,1,2,A-1,4\nB,2,2,,\n"},
        {"A-1": last(2), "B-1": step(2) | {"after": {"A-1": 4}}, "B-2": last(2, "B-1")},
    ),
    "steps that overlap": Shop(
        {"Steps": "Order,Step,Duration,Predecessors,Due\nA,1,50,,9\nA,2,3,A-1SS+1,9\n"},
        {
            "A-1": step(50),
            "A-2": step(3) | {"after": {"A-1": {"least": 1, "from": "start", "to": "start"}}},
            "A": milestone("A-1", "A-2", due=9),
        },
    ),
    "an order's latest start": Shop(
        {"Jobs": "Job,Stage 1,Stage 2,Start by\nA,5,3,2\n"},
        {"A-1": step({"Stage 1": 5}, deadline=7), "A-2": last({"Stage 2": 3}, "A-1")},
    ),
    "a milestone at a fixed time": Shop(
        {"Jobs": "Job,Duration,Predecessors,Fixed start\nA,0,,5\nB,2,A,\n"},
        {"A": milestone(release=5, deadline=5), "B": last(2, "A")},
    ),
    "no predecessors, written as 0": Shop({"Jobs": "Job,Duration,Predecessor\nA,3,0\n"}, {"A": last(3)}),
    "a revision that counts no steps": Shop(
        {"Jobs": "Job,Duration,Customer,Rev\nA,7,y,1\nB,1,x,1\nC,2,y,2\nD,9,x,2\n"},
        {"A": last(7), "B": last(1), "C": last(2), "D": last(9)},
    ),
    "a table of links": Shop(
        {
            "Tasks": "Task,Duration\ndig,3\npour,2\nwall,4\n",
            "Dependencies": "Predecessor,Successor,Type,Lag\ndig,pour,FS,1\npour,wall,SS,2\n",
        },
        {
            "dig": last(3),
            "pour": last(2) | {"after": {"dig": 1}},
            "wall": last(4) | {"after": {"pour": {"least": 2, "from": "start", "to": "start"}}},
        },
    ),
    "a heading's deadline": Shop(
        {"Tasks": "ID,Duration,Outline level,Deadline\n1,5,1,9\n2,3,2,20\n3,2,2,4\n"},
        {"2": last(3, deadline=9), "3": last(2, deadline=4)},
    ),
    "a project's outline": Shop(
        {
            "Tasks": "ID,Name,Duration,Outline level,Predecessors\n1,Shell,5,1,\n2,Dig,3,2,\n"
            "3,Pour,2,2,2\n4,Roof,1,1,1\n"
        },
        {"2": last(3), "3": last(2, "2"), "4": last(1, "2", "3")},
    ),
}


SCRIPT = "</script><script>document.title='run'</script>"
IMAGE = "<img src=x onerror=document.title='run'>"
TABLE = f"""job,Duration (h),Release,Due,Family,Customer,Code
{SCRIPT},2,2027-03-01 08:00,2027-03-01 09:00,oak,{IMAGE},007
金型A,3,2027-03-01 08:00,2027-03-02 16:00,pine,=1+1,12
<b>x</b>,4,2027-03-01 08:00,2027-03-02 16:00,oak,north,
"""
LONG_NUMBERS = pd.DataFrame({"job": [2**53 + 1, 2**53 + 2], "duration": [1, 2], "barcode": [10**17 + 1, 12]})
