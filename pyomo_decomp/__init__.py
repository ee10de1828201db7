"""Solve Pyomo models by decomposition."""
