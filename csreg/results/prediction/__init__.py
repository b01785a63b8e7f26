"""What a fit says about rows: curves, quantiles and simulated responses."""
