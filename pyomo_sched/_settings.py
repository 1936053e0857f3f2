"""Settings from outside the code: `PYOMO_SCHED_*` variables, and then a TOML file."""

import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ._errors import ProblemError, shown, suggestion
from ._text import read_text

_KINDS: dict[str, tuple[Callable[[str], Any], tuple[type, ...], str]] = {
    "solver": (str, (str,), "a solver's name"),
    "solver_options": (lambda text: tomllib.loads(f"a = {text}")["a"], (dict,), "a table, such as {presolve = 'off'}"),
    "method": (str, (str,), "a method's name"),
    "time_limit": (float, (int, float), "a number of seconds"),
    "gap": (float, (int, float), "a number, such as 0.01"),
    "seed": (int, (int,), "a whole number"),
    "threads": (int, (int,), "a whole number"),
}


def configured(given: Mapping[str, Any], config: str | Path | None = None) -> dict[str, Any]:
    """`given`, with the gaps filled from the environment and then from the file."""
    settings: dict[str, Any] = {}
    for layer in (_from_file(config or os.environ.get("PYOMO_SCHED_CONFIG")), _from_environment(), given):
        layer = {name: value for name, value in layer.items() if value is not None}
        options = settings.get("solver_options", {})
        if "solver" in layer and settings.get("solver", layer["solver"]) != layer["solver"]:
            options = {}  # They were written for the other solver.
        settings |= layer | {"solver_options": options | dict(layer.get("solver_options", {}))}
    return settings


def chosen_solver(solver: Any, options: Mapping[str, Any] | None) -> tuple[Any, dict[str, Any]]:
    settings = configured({"solver": solver, "solver_options": options})
    solver = settings.get("solver", "highs")
    return solver.strip().lower() if isinstance(solver, str) else solver, settings["solver_options"]


def _from_environment() -> dict[str, Any]:
    found = {}
    for name, (parse, kinds, wanted) in _KINDS.items():
        variable = f"PYOMO_SCHED_{name.upper()}"
        if text := os.environ.get(variable, "").strip():
            try:
                found[name] = parse(text)
            except ValueError:
                found[name] = None
            if not isinstance(found[name], kinds):
                raise ProblemError(f"{variable} is {shown(text)}. Give {wanted}.")
    return found


def _from_file(path: str | Path | None) -> dict[str, Any]:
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
        if type(value) not in _KINDS[name][1]:
            raise ProblemError(f"{path}: {name} is {shown(value)}. Give {_KINDS[name][2]}.")
    return found


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
