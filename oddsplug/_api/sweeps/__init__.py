"""`sweep`, and a model's simulator at each value of its parameters."""
