"""Branch and bound on a list of columns, for shops and for users' models."""
