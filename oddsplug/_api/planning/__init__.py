"""Questions about a strategy that need no run: planning and calibration."""
