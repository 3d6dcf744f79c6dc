"""Algorithm 1 of the FLOC paper, and its Monte Carlo tuning."""
