"""The methods, one for each result of the papers. This package is private.

A method says which problems it covers, and joins a model of `models` to a rounding of `rounding`. It has two uses. In
the default solve, `relax` solves the default model for its bound and a few schedules. With `as_published`, `publish`
runs the paper's own LP and rounding, and states the guarantee that holds. `_method.py` has the interface, and
`_table.py` the list.
"""
