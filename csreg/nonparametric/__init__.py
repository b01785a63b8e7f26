"""Results that rest on no model: Turnbull's curves, and tests of groups."""
