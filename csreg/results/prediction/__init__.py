"""What a fit says about rows: curves, quantiles, residuals and simulated responses."""
