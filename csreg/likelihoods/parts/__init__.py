"""The parts that a model is made of. Each owns some parameters."""

from csreg.likelihoods.parts.base import Part
from csreg.likelihoods.parts.baselines import Baselines
from csreg.likelihoods.parts.death import Death
from csreg.likelihoods.parts.effects import Effects
from csreg.likelihoods.parts.frailty import Frailty
from csreg.likelihoods.parts.mass import Mass
from csreg.likelihoods.parts.readings import ImperfectTest

# In the order of `params`.
PARTS: list[type[Part]] = [Effects, Death, Frailty, Mass, Baselines, ImperfectTest]
