"""Lagrangian relaxations: compiled dual bounds, and reduced-cost fixing. Private."""
