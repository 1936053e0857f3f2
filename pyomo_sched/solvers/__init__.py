"""Lazy constraints and lazy columns for any Pyomo model, on any solver. Private: users import from `pyomo_sched`.

`_solver` is the entry, and `_loop` does the work. These terms are used throughout:

- An oracle is a user's function that gives rows which the current point violates. A pricer gives improving columns.
- A round is one point from the solver, and the calls of the oracles or the pricers on it.
- The gate is the last check of a point, in `_gate`. The incumbent is the best point that it and all oracles accept.
- An adapter makes one solver look like all others to the loop.
- A figure "as if minimising" has been multiplied by -1 if the user maximises. Bounds are then always lower bounds.
"""
