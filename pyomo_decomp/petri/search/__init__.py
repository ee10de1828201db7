"""Searches for a marking: exploration, random walks, and branching on the state equation. They run in turns."""
