"""What a fit gives the user: tests, predictions, diagnostics, plots, summaries and files."""
