"""From a run's counts and its trace to estimates, intervals and typed rows."""
