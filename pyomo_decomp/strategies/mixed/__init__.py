"""Mixed decomposition: each binding row is a quota for one block and a price for the others."""
