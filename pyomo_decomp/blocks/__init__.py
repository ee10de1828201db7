"""Solving blocks. Strategies see them only through `protocol`."""
