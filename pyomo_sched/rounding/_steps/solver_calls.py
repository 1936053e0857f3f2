"""The small LPs and MIPs that some roundings solve on the way. Callers pass those of `solvers/_vertex.py`."""

from collections.abc import Callable, Sequence

from pyomo_sched.instance._types import Flags, Floats, Ints

Vertex = Callable[[Floats, Floats, Floats, Floats], Floats]
"""Given costs, a matrix and its rows' lower and upper bounds, it returns a cheapest vertex within the unit cube."""

Cover = Callable[[Floats, Sequence[Ints], Ints], Flags]
"""Given the items' costs, each row's items and how many of them it needs, it returns the cheapest set for all rows."""
