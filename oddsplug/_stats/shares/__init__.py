"""The mean of numbers that lie in a known range: its state, intervals and posterior."""
