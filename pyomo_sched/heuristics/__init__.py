"""Compiled dispatch rules and local searches. Private."""
