"""From a solution to estimates, covariances, intervals and repeated fits."""
