"""Writes results as tables, workbooks and pages."""
