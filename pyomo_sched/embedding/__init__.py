"""Solves users' own Pyomo models around scheduling blocks.

These terms are used throughout. A *block* is a scheduling problem as a part of a Pyomo model, and the *host* is that
whole model. A *quantity* is a number that a block's schedule decides and that the user's rows can see, such as a job's
start. A *slot* is a block's unit of time, and a *pool* is a set of identical machines. A *column* is one job in one
pool at one time. The *gate* is the lazy loop's last check of a point against the model as the user stated it.

The package is private: users import from `pyomo_sched`.
"""
