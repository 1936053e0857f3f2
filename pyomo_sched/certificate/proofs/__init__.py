"""Re-checks whole proofs. It states the problem anew, and shares no array, presolve step or rule with the solver."""
