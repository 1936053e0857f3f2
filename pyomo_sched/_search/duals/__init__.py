"""Lagrangian duals, grouped by the rows that they put a price on.

Each moves some rows of the time-indexed LP into the objective, with a *multiplier* on each. What is left is easy to
solve, and by weak duality its optimum is a lower bound, whatever the multipliers are. So a search for good multipliers
may stop anywhere.
"""
