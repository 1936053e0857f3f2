"""Reads settings from outside the code: the `PYOMO_SCHED_*` variables, and a TOML file."""

import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from ._errors import ProblemError, shown, suggestion
from ._text import read_text

if TYPE_CHECKING:
    from .solvers._types import SolverChoice

Keywords: TypeAlias = dict[str, Any]  # Keyword arguments on their way to a function. Each name has its own type.


class _Kind(NamedTuple):
    """The values that one setting takes."""

    parse: Callable[[str], object]  # Reads the text of an environment variable.
    types: tuple[type, ...]
    wanted: str  # The same in words, for a message.


def _toml_value(text: str) -> object:
    return tomllib.loads(f"a = {text}")["a"]


_KINDS = {
    "solver": _Kind(str, (str,), "a solver's name"),
    "solver_options": _Kind(_toml_value, (dict,), "a table, such as {presolve = 'off'}"),
    "method": _Kind(str, (str,), "a method's name"),
    "time_limit": _Kind(float, (int, float), "a number of seconds"),
    "gap": _Kind(float, (int, float), "a number, such as 0.01"),
    "seed": _Kind(int, (int,), "a whole number"),
    "threads": _Kind(int, (int,), "a whole number"),
}


def configured(given: Keywords, config: str | Path | None = None) -> Keywords:
    """Return `given`, with what is missing or None filled from the environment, and failing that from the file.

    The file is `config`, or else the one that `PYOMO_SCHED_CONFIG` names. The `solver_options` of the three sources
    are merged, but a source that names another solver drops those of the sources below it.
    """
    settings: Keywords = {}
    from_file = _from_file(config or os.environ.get("PYOMO_SCHED_CONFIG"))
    for source in (from_file, _from_environment(), given):
        layer = {name: value for name, value in source.items() if value is not None}
        changes_solver = "solver" in layer and "solver" in settings and settings["solver"] != layer["solver"]
        options = {} if changes_solver else settings.get("solver_options", {})
        settings |= layer
        settings["solver_options"] = options | dict(layer.get("solver_options", {}))
    return settings


def chosen_solver(
    solver: "SolverChoice", options: Mapping[str, object] | None
) -> tuple["SolverChoice", dict[str, object]]:
    """Return the solver to use and its options, once the environment and the file have had their say."""
    settings = configured({"solver": solver, "solver_options": options})
    solver = settings.get("solver", "highs")
    if isinstance(solver, str):
        solver = solver.strip().lower()
    return solver, settings["solver_options"]


def _from_environment() -> Keywords:
    found = {}
    for name, kind in _KINDS.items():
        variable = f"PYOMO_SCHED_{name.upper()}"
        if text := os.environ.get(variable, "").strip():
            try:
                found[name] = kind.parse(text)
            except ValueError:
                found[name] = None
            if not isinstance(found[name], kind.types):
                raise ProblemError(f"{variable} is {shown(text)}. Give {kind.wanted}.")
    return found


def _from_file(path: str | Path | None) -> Keywords:
    if not path:
        return {}
    try:
        found = tomllib.loads(read_text(Path(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ProblemError(f'{path} is not valid TOML: {error}. Write lines such as solver = "glpk".') from None
    found = {name.replace("-", "_"): value for name, value in found.items()}
    for name, value in found.items():
        if name not in _KINDS:
            raise ProblemError(f"{path} has the unknown setting {name!r}. {suggestion(name, _KINDS)}")
        if type(value) not in _KINDS[name].types:  # Unlike `isinstance`, this does not take True for a number.
            raise ProblemError(f"{path}: {name} is {shown(value)}. Give {_KINDS[name].wanted}.")
    return found


def cores() -> int:
    """Return how many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
