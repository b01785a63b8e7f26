"""Formulas, frames and arrays in; one checked, immutable sample out."""
