"""Re-checks whole proofs, which show that a schedule is optimal or that there is none.

It states the problem anew, and shares no array, presolve step or rule with the solver. This package is private.
"""
