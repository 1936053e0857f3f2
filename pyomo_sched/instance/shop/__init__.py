"""What shifts, setups, falling costs, precedences and resources add to an instance. This package is private."""
