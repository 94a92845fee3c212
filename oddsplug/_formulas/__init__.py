"""Pure functions of counts and probabilities."""
