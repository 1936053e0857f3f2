"""Multipliers, the rows that they dualise, and the verifier that recomputes a result's bound from them.

It needs no Pyomo and no compiled code. This package is private, except for `verify`.
"""
