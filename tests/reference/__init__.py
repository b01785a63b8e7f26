"""Fits whose expected values come from outside csreg. Every JSON file here is a list of them."""
