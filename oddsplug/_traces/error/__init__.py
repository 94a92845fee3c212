"""The Monte Carlo error of a finite trace."""
