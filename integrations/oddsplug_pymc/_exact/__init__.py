"""P(event | θ) from distribution functions, for the events that have a closed form."""
