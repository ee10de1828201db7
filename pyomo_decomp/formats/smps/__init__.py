"""Stochastic programs in SMPS form: a core file, a time file and a stoch file."""
