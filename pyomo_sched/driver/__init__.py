"""The driver runs `solve`: it chooses the engines, keeps the best of what they find, and writes the `Result`.

These terms are used throughout. An *engine* is one algorithm, and the *portfolio* is the table of which engines run
when. A *round* is one pass through a stage of that table. *Work* is counted in steps of about a nanosecond and is never
timed. A *value* is a cost on the search's own scale, and an *objective* is the same cost as users see it. A *question*
is a variant of the problem that is searched for what its answer says about the problem itself.

The package is private: users import from `pyomo_sched`.
"""
