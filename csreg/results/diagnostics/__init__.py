"""Whether a model fits: residuals, their cumulative sums, and proportionality."""
