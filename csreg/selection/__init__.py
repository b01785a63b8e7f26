"""Choose among models by an information criterion."""
