"""Primal heuristics for any integer model: first points from the LP relaxation, and a large-neighbourhood search."""
