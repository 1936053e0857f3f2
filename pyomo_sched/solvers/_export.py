"""Writes a model as an LP or MPS file."""

import re
from pathlib import Path

import pyomo.environ  # noqa: F401  Registers the writers.

from ._component import lazy_components
from ._types import Component, Model

_LONGEST_NAME = 200  # Characters. With its number, a name stays within the 255 that the formats allow.


def write_model(model: Model, path: Path) -> list[str]:
    """Write the model in the format that the path's suffix names.

    Return the names of its lazy components, since the rows that those have yet to add are missing from the file.
    """
    names: dict[int, str] = {}

    def label(part: Component) -> str:
        # Ids may hold anything, and the formats take little. The number keeps cleaned names apart.
        if id(part) not in names:
            cleaned = re.sub(r"[^A-Za-z0-9]+", "_", part.name)[:_LONGEST_NAME].strip("_")
            names[id(part)] = f"{cleaned}_{len(names)}"
        return names[id(part)]

    kind = path.suffix.lower().removeprefix(".")
    options: dict[str, object] = {"labeler": label}
    if kind == "mps":
        options["skip_objective_sense"] = True
    model.write(str(path), format=kind, io_options=options)
    return [component.name for component in lazy_components(model)]
