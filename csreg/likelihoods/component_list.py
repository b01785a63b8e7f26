"""The parts that a model is made of. Each owns some parameters."""

from csreg.distribution.baselines import Baselines
from csreg.distribution.component import Component
from csreg.distribution.cure import Cure
from csreg.distribution.effects import Effects
from csreg.distribution.frailty.base import Frailty
from csreg.distribution.laws import GammaLink, GeneralisedGammaLink
from csreg.distribution.mass_at_zero import Mass
from csreg.distribution.multistage import Multistage
from csreg.observation.death import Death
from csreg.observation.misclassification import ImperfectTest
from csreg.observation.validated_rates import ValidatedRates

# In the order of `params`.
COMPONENTS: list[type[Component]] = [
    Effects,
    Cure,
    Death,
    Multistage,
    Frailty,
    Mass,
    GammaLink,
    GeneralisedGammaLink,
    ValidatedRates,
    Baselines,
    ImperfectTest,
]
