"""Every kind of object that 0.2.0 and 0.3.0 could pickle still loads, with its numbers and text."""

import json
import pickle

import pytest
from numpy.testing import assert_allclose

from tests.saved import make_objects2, make_objects3
from tests.saved.make_objects2 import observed

FOLDERS, EXPECTED = {}, {}
for folder in (make_objects2.FOLDER, make_objects3.FOLDER):
    own = json.loads((folder / "expected.json").read_text())
    FOLDERS |= dict.fromkeys(own, folder)
    EXPECTED |= own
# These are fitted anew, so they agree only as far as the solver's tolerance.
REFITTED = ("Turnbull_", "ISpline", "Basis", "model_")
# The limits of these are searched for anew, so they agree only as far as that search's tolerance.
SEARCHED = {"TurnbullResults": ("bands",), "TurnbullPrediction": ("cells", "limits")}


def unpickled(name):
    return pickle.loads((FOLDERS[name] / f"simulated_{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", EXPECTED)
def test_an_object_loads_with_its_numbers_and_text_and_can_be_pickled_again(name):
    loaded = unpickled(name)
    for value in (loaded, pickle.loads(pickle.dumps(loaded))):
        found = observed(name, value)
        assert found.keys() == EXPECTED[name].keys()
        for key, expected in EXPECTED[name].items():
            if isinstance(expected[0], str):
                assert found[key] == expected, key
            elif name.startswith(REFITTED) or key in SEARCHED.get(name.split("_")[0], ()):
                assert_allclose(found[key], expected, 1e-4, 1e-6, err_msg=key)
            else:
                assert_allclose(found[key], expected, 1e-7, 1e-10, err_msg=key)
    assert repr(loaded)


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("fit_")])
def test_a_fit_without_its_data_still_has_its_summary(name):
    res = unpickled(name)
    text = str(res.summary())
    assert "simulated" in text
    if name == "fit_weights":  # Sampling weights leave no log-likelihood to show.
        assert f"{res.params['x1']:.4f}" in text
    else:
        assert f"{res.llf:.3f}" in text
    with pytest.raises(ValueError, match="remove_data"):
        res.predict()
