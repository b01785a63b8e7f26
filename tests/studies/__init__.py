"""Simulation studies, outside the default test run: python -m tests.studies.paper1, and so on."""
