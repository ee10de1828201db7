"""The `pyomo-decomp` command."""
