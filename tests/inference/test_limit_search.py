"""The search for a likelihood ratio limit, on profiles that are known in closed form."""

import numpy as np
import pytest

from csreg.inference.limit_search import ProfilePoint, Side, find_limit

ESTIMATE = ProfilePoint(0.0, 0.0, 0.0, 0)


class Powers(Side):
    """Maxima whose roots are scale · distance^power. A point stays on the one that it starts on."""

    def __init__(self, power, *scales):
        self.power, self.scales, self.points = power, scales, 0

    def on(self, maximum, distance):
        root = self.scales[maximum] * distance**self.power
        return ProfilePoint(distance, distance, root, maximum, self.power * root / distance, 1.0)

    def point(self, distance, near, z):
        self.points += 1
        return self.on(near.state, distance)

    def best_rival(self, point, z):
        best = int(np.argmin(self.scales))
        return point if best == point.state else self.on(best, point.distance)


@pytest.mark.parametrize("z", [0.5, 1.96, 4])
@pytest.mark.parametrize("power", [0.5, 1, 3])
@pytest.mark.parametrize("first", [0.05, 1, 20])
def test_the_limit_is_found_from_a_poor_first_guess(z, power, first):
    side = Powers(power, 1.0)
    found = find_limit(side, z, ESTIMATE, first)
    assert found.converged and side.points < 15
    assert found.value == pytest.approx(z ** (1 / power), rel=2e-4)


def test_the_limit_is_on_the_highest_maximum():
    assert find_limit(Powers(1, 1.0, 0.5), 2.0, ESTIMATE, 3.0).value == pytest.approx(4.0)
