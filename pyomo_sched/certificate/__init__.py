"""Multipliers, the rows that they dualise, and the verifier. It needs no Pyomo and no compiled code. Private."""
