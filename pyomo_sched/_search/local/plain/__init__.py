"""Dispatch rules and local searches for plain instances, whose jobs compete for machines and for nothing else."""
