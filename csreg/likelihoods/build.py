"""From a family and a sample to the kind of likelihood that they need."""

from __future__ import annotations

from csreg.likelihoods.base import Likelihood
from csreg.likelihoods.death_hazard_jumps import BreslowLikelihood
from csreg.likelihoods.family import Family
from csreg.likelihoods.npmle.likelihood import StepLikelihood
from csreg.likelihoods.shared_frailty import GroupedLikelihood
from csreg.sample import Sample


def likelihood_of(family: Family, sample: Sample) -> Likelihood:
    """Return the likelihood of this model on this sample, of the class that the two need."""
    if family.baseline.is_step:
        return StepLikelihood(family, sample)
    if family.frailty and sample.groups is not None:
        return GroupedLikelihood(family, sample)
    if family.option("death"):
        return BreslowLikelihood(family, sample)
    return Likelihood(family, sample)
