"""Reads problems, schedules and actuals from files and tables, and writes results. The package is private."""
