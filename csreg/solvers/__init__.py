"""Maximise a likelihood under its constraints: Newton, EM and BFGS."""
