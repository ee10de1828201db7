"""The Pyomo face: the solver, its options, reading a model and loading results."""
