"""Simulation studies, outside the default test run: python -m tests.studies.<name>."""
