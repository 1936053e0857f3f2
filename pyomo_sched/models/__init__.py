"""The LP relaxations as Pyomo abstract models. Only `abstract` is public.

The files here hold the default models, each of which opens with its LP. Those in `published` hold the papers' LPs as
printed. `_parts` has what several models share, and `_blocks` what a user's model sees of one.
"""

from importlib import import_module

from .._errors import ProblemError, suggestion
from ..solvers._types import Model

__all__ = ["abstract"]

_DEFAULT = ("aligned", "assignment", "flow-knapsack", "flow-outliers", "job-cover", "knapsack-cover", "time-indexed")
_ONLY_PRINTED = (
    "aligned-tardiness",
    "aligned-throughput",
    "broadcast",
    "forbid-flow",
    "heavy-intervals",
    "iter-round",
    "light-intervals",
    "min-cut",
)


def abstract(name: str, as_published: bool = False) -> Model:
    """Makes a new abstract model of one of the LPs, ready for your data.

    Args:
        name: A method's name: "aligned", "assignment", "flow-knapsack", "flow-outliers", "job-cover", "knapsack-cover"
            or "time-indexed". The papers also print LPs that no method is named for: "forbid-flow", "iter-round",
            "heavy-intervals", "light-intervals", "min-cut", "aligned-tardiness", "aligned-throughput" and "broadcast".
        as_published: Whether to give the paper's own LP, where the default model is a stronger one. Its `pprint()`
            gives the paper's symbol for each component, and any correction.

    Returns:
        A `pyo.AbstractModel`. Its `create_instance` takes a `.dat` file or a dict, with or without an outer `None`, and
        raises `ProblemError` for data that does not fit.

    Raises:
        ProblemError: If there is no such model.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_sched as ps
        >>> lp = ps.models.abstract("knapsack-cover", as_published=True)
        >>> lp.stays_done.doc
        '(2.1) x_jt <= x_j,t-1'
        >>> model = lp.create_instance({"Jobs": ["a", "b"], "duration": {"a": 2, "b": 1}})
        >>> pyo.assert_optimal_termination(pyo.SolverFactory("pyomo_sched").solve(model))
        >>> round(pyo.value(model.cost), 6)
        4.0
    """
    if name not in (names := _DEFAULT + _ONLY_PRINTED):
        raise ProblemError(f"There is no model named {name!r}. {suggestion(name, names)}")
    file = name.replace("-", "_")
    if as_published or name in _ONLY_PRINTED:
        printed_file = "completion" if name == "time-indexed" else file
        return import_module(f".published.{printed_file}", __name__).model.clone()
    return import_module(f".{file}", __name__)._abstract()
