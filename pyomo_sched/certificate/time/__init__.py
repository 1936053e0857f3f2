"""Certificates that price the machines' time in a plain instance. This package is private."""
