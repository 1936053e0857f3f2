"""Blocks in users' own models. Private: users import from `pyomo_sched`."""
