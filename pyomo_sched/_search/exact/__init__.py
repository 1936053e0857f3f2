"""Searches that prove a schedule optimal, or prove that there is none."""
