"""Every example and every snippet in the docs runs, and prints what the docs say."""

import doctest
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_sched

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXPECTED = {
    "a_week": "Friday: cost",
    "choose_orders": "Result: optimal",
    "cutting_stock": "rolls, and no plan needs fewer",
    "energy_tariff": "within 1.00% of the best",
    "sampling_phases": "2 phases",
    "rent_machines": "Rent lathe",
    "two_stage_line": "within 3.00% of the best",
    "delivery_tour": "Shortest round: 610.35",
    "depots_by_benders": "The whole model agrees: True",
    "embedded_overtime": "h of overtime",
    "fair_queue": "lower bound",
    "faster_cutter": "is proved too slow",
    "overloaded_service": "75%",
    "orders_under_scenarios": "Every scenario does those orders: True",
    "plant_in_a_model": "The schedule is valid",
    "render_farm": "Result: optimal",
    "three_solvers": "gurobi  cost 10",
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert EXPECTED[path.stem] in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page(page, tmp_path, monkeypatch):
    """Blocks marked `python` run, `pycon` are doctests, and `console` runs the lines that begin with the command."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names, text = {"__name__": "docs"}, page.read_text()
    for kind, title, body in re.findall(r'```(\w+)(?: title="(.+?)")?\n(.*?)```', text, re.S):
        if title:
            (tmp_path / title).write_text(body)
        elif kind == "python":
            exec(body, names)
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(body, names, page.name, None, None)
            assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed
            names = test.globs
        for line in re.findall(r"(?m)^pyomo-sched (.*)", body) if kind == "console" else ():
            done = subprocess.run(
                [sys.executable, "-m", "pyomo_sched", *shlex.split(line)], capture_output=True, text=True, check=False
            )
            assert done.returncode == 0, done.stderr
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference.md").read_text()
    assert [
        name for name in pyomo_sched.__all__ if not re.search(rf"`{name}\b", text) or not getattr(pyomo_sched, name)
    ] == []
