"""The tolerances and sample sizes that steer the algorithms, each with its reason."""
