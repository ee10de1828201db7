"""Integer models: one tree search, with column generation or with Benders cuts at its nodes."""
