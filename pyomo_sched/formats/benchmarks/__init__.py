"""Reads the standard files of benchmarks and cluster logs."""
