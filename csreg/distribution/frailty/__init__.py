"""Frailties: random effects that a subject's events, or a group's rows, share.

Importing a distribution here registers it.
"""

# ruff: noqa: F401
import csreg.distribution.frailty.gamma
import csreg.distribution.frailty.lognormal
