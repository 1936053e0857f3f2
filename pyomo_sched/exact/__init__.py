"""Dynamic programmes, branch and bound, and their dominance rules. Private."""
