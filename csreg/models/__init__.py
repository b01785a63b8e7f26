"""The public model classes: their options and parameter names, and the statsmodels glue."""
