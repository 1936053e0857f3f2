"""A problem as arrays: its costs, its calendar, its presolve, and the timing of an order of jobs. Private."""
