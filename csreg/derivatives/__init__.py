"""Values that carry their derivatives, and the indices that tie rows to the parameters."""
