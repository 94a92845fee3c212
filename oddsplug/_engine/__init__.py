"""Making runs: the runner, the loop, workers and files."""
