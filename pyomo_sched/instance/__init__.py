"""A problem as arrays: its costs, its calendar, its presolve, and the timing of an order of jobs.

A *plain* instance has jobs that affect each other only through their machines and targets. A *shop*, in `shop/`, may
also have shifts, setups, falling costs, precedences and resources. This package is private.
"""
