"""Fits to simulated data, saved in each format. Every later release must load them unchanged."""
