"""One file for each kind of member. Each says whether it applies to a model, and what share of the work it deserves."""
