"""Priors and posteriors for the counts of a run."""
