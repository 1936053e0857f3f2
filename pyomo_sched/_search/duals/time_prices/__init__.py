"""Duals that put a price on the machines' time, so that each job can choose for itself.

The multipliers of a pool form a *curve* over time. It is given by its values at *breakpoints*, and is flat or linear in
the *cells* between them.
"""
