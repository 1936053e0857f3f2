"""Certificates for shops: prices of time, multipliers on jobs, and overloads. This package is private."""
