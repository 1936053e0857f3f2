"""Every public name documents its arguments and its result, and has an example that runs."""

import dataclasses
import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest

import pyomo_sched

ROOT = Path(__file__).parents[1]


def public_names(module=pyomo_sched, prefix=""):
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from public_names(item, f"{name}.")
        elif callable(item) and item.__module__.startswith("pyomo_sched"):
            yield prefix + name, item


def own_methods(kind):
    """Those that are documented are the public ones; Pyomo's hooks are not."""
    for name, member in vars(kind).items():
        function = getattr(member, "__func__", member)
        if not name.startswith("_") and inspect.isfunction(function) and not overrides(kind, name):
            yield name, function


def overrides(kind, name):
    return any(hasattr(base, name) for base in kind.__bases__)


def documented_entries(text):
    """The names that begin an entry under `Args:` or `Attributes:`."""
    sections = re.findall(r"(?m)^(?:Args|Attributes):\n((?: {4}.*\n?|\n)+)", text)
    return {name for section in sections for name in re.findall(r"(?m)^ {4}\**(\w+):", section)}


def assert_documented(function):
    text, signature = inspect.getdoc(function) or "", inspect.signature(function)
    wanted = {name for name in signature.parameters if name not in ("self", "cls") and not name.startswith("_")}
    assert text, function
    assert wanted <= documented_entries(text), function
    if signature.return_annotation not in (None, "None"):
        assert re.search(r"(?m)^(Returns|Yields):", text), function


PUBLIC = dict(public_names())


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_describes_all_that_it_takes_and_gives(name):
    item = PUBLIC[name]
    if not inspect.isclass(item):
        assert_documented(item)
        return
    fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
    wanted = {field for field in [*fields, *getattr(item, "_fields", ())] if not field.startswith("_")}
    assert wanted <= documented_entries(inspect.getdoc(item))
    for _, method in own_methods(item):
        assert_documented(method)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    """An example makes its own imports, and may read the files in `examples/`."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    item = PUBLIC[name]
    assert ">>> " in inspect.getdoc(item)
    methods = [method for _, method in own_methods(item)] if inspect.isclass(item) else []
    for one in [item, *methods]:
        test = doctest.DocTestParser().get_doctest(inspect.getdoc(one) or "", {}, name, None, None)
        assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed


def test_help_and_the_site_can_list_names_that_are_imported_on_first_use():
    for module in (pyomo_sched, pyomo_sched.separation):
        assert set(module.__all__) <= set(dir(module))
