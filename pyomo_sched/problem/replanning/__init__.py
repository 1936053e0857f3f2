"""Planning again: what has happened, the problem that is left, and what a new plan changes."""
