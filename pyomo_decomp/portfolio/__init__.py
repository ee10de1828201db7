"""The methods that work on a model together, and the scheduler that shares the work among them."""
