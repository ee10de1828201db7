"""One file for each way of choosing the variables that the neighbourhood search frees."""
