"""Related tables state one problem, as files, sheets or frames, with a guess or with its saved reading."""

import io

import pandas as pd
import pytest
from shops import SHOPS

from pyomo_sched import ProblemError, inspect_tables, read_problem

each_shop = pytest.mark.parametrize("shop", SHOPS.values(), ids=SHOPS)


def assert_states(problem, shop):
    data = problem.to_dict()
    assert {job.pop("id"): job for job in data["jobs"]} == shop.jobs
    for machine in data["machines"] if isinstance(data.get("machines"), list) else ():
        machine.get("downtime", []).sort()
    assert {name: data.get(name) for name in shop.others} == shop.others


@each_shop
def test_as_files(as_files, shop):
    assert_states(read_problem(as_files(shop.tables), **shop.options), shop)


@each_shop
def test_as_sheets_in_the_other_order(as_workbook, shop):
    assert_states(read_problem(as_workbook(dict(reversed(shop.tables.items()))), **shop.options), shop)


@each_shop
def test_as_frames(shop):
    frames = {name: pd.read_csv(io.StringIO(content)) for name, content in shop.tables.items()}
    assert_states(read_problem(frames, **shop.options), shop)


@each_shop
def test_the_saved_reading_needs_no_guess(as_files, tmp_path, monkeypatch, shop):
    files = as_files(shop.tables)
    (tmp_path / "reading.toml").write_text(inspect_tables(files, **shop.options), "utf-8")
    monkeypatch.delattr("pyomo_sched.formats.tables._following.guess")
    assert_states(read_problem(files, reading=tmp_path / "reading.toml"), shop)


ORDERS = "Order,Due\nA,9\nB,7\n"
OPERATIONS = "Order,Step,Duration\nA,1,2\nA,2,3\nB,1,4\n"
FAMILIES = "Job,Family,Duration\na,oak,1\nb,pine,2\nc,ash,3\n"


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({"Orders": ORDERS + "C,5\n", "Operations": OPERATIONS}, {}, "Orders.csv, row 4.*'C'"),
        ({"Orders": ORDERS, "Operations": OPERATIONS + "C,1,5\n"}, {}, "Operations.csv, row 5.*'C'"),
        ({"Jobs": "Job,Duration\na,1\nb,2\n", "Лист2": "Job,Штук\na,5\nb,7\n"}, {}, "shares the key 'Job'"),
        ({"Jobs": "Zlecenie,Krok,Duration\nA,1,2\nA,2,3\nB,1,4\nB,2,4\n"}, {}, "'Krok' seems to count the steps"),
        ({"Jobs": "Job,Duration,Chłodzenie (h)\na,1,2\nb,2,3\n"}, {}, "'Chłodzenie .h.' was not read"),
        ({"Jobs": "Job,Duration,pcs/h\na,1,20\nb,2,30\n"}, {}, "'pcs/h' was not read"),
        ({"Jobs": "Job,Minutes per piece\na,7\n"}, {}, "no column is plainly the quantity"),
        ({"Jobs": FAMILIES, "Setups": ",red,blue\nred,0,1\nblue,2,0\n"}, {}, "no job of .* is in any"),
        ({"Jobs": FAMILIES, "Setups": ",oak,pine\noak,0,1\npine,2,0\n"}, {}, "row 4.*lacks the family 'ash'"),
        (
            {"Jobs": "Job,Duration,Operator\na,1,red\n", "Machines": "Machine\nsaw\nred\n"},
            {},
            "'red' is both a machine and a person",
        ),
        ({"Jobs": "Job,Duration\na,1\n", "Machines": "Machine,Plätze\nsaw,2\n"}, {}, "'Plätze' was not read"),
        ({"Jobs": "Job,Duration\na,1\n", "Machines": ""}, {}, "Machines.csv is empty"),
        ({"Orders": "Order,Due\n", "Operations": OPERATIONS}, {}, "Orders.csv has a header but no orders"),
        (
            {"Orders": "Order,Product,Due\nA,door,9\n", "Routings": "Product,Step,Duration\ndoor.,1,2\ndoor,2,3\n"},
            {},
            "'door.' is almost one that a job asks for",
        ),
        ({"Jobs": "Job,Duration,After\na,1,\nb,1,a; aSS+1\n"}, {}, "given twice"),
        ({"Jobs": "Job,Duration,Product\na,1,x\nb,1,x\n", "Products": "Product,Weight\nx,80\n"}, {}, "shares the key"),
        (
            {
                "Jobs": "Job,Duration (h),Release\na,1,2027-03-01 08:00\n",
                "Machines": "Machine,Date,Shifts,Capacity (h)\nsaw,2027-03-01,08:00-18:00,10\n",
            },
            {},
            "'Capacity .h.' was not read",
        ),
        ({"Jobs": "Job,Duration\na,1\n"}, {"resources": {"crane": 1}}, "--resource crane changes nothing"),
        ({"Jobs": "Job,Duration,Weight\na,1,2\n"}, {"ignore": ["Wieght"]}, "changes nothing.*'Weight'"),
        ({"Jobs": "Job,Duration\na,1\n"}, {"columns": {"machine.count": "N"}}, "changes nothing"),
    ],
)
def test_what_would_be_another_problem_is_refused(as_files, tables, options, message):
    with pytest.raises(ProblemError, match=message):
        read_problem(as_files(tables), **options)


def test_one_refusal_has_every_doubt(as_files):
    tables = {
        "Jobs": "Job,Duration,Cooling (h),Line,Due\na,1,2,east,01/02/2027\nb,2,3,west,03/04/2027\n",
        "Machines": "Machine,Slots,Hours per day\neast,2,8\nwest,1,16\n",
    }
    with pytest.raises(ProblemError) as refusal:
        read_problem(as_files(tables))
    for named in ("'Cooling (h)'", "'Line'", "'Slots'", "'Hours per day'", "--dates", "--epoch", "--unit"):
        assert named in str(refusal.value)
