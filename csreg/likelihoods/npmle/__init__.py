"""A baseline that is a step function, shared by the step model and Turnbull's estimate."""
