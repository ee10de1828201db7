"""Resource decomposition: a master sets the shared variables and quotas, and blocks say what those are worth."""
