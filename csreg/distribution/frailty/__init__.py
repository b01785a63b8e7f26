"""Frailties: random effects that a subject's events, or a group's rows, share."""
