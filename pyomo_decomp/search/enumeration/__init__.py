"""Closing a node from the list of all columns that its gap leaves (Baldacci, Christofides and Mingozzi, 2008)."""
