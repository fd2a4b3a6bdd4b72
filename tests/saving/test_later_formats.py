"""Records of formats 2, 3 and 4 open with the numbers that they gave when they were saved."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import censreg as cs
from tests.model.frames import numbers

FOLDERS = {number: Path(__file__).with_name(f"format_{number}") for number in (2, 3, 4)}
READINGS = {number: json.loads((folder / "readings.json").read_text()) for number, folder in FOLDERS.items()}


def read(name, result):
    if name == "pooled":
        return np.ravel([result.estimate(cs.losses.Absolute()), *result.conf_int(method="hierarchical").T.to_numpy()])
    if name.startswith("posterior"):
        return result.estimate(cs.losses.Absolute())
    if name == "fit_given_clusters":  # the jackknife needs the clusters themselves
        return [*numbers(result), *result.conf_int(method="auto").loc["x"]]
    if name == "fit_scale":  # new rows need the centre and the scale of the fitted ones
        return [*numbers(result), *result.predict({"x": [0.5, 4.0]})]
    return numbers(result)


@pytest.mark.parametrize(("number", "name"), [(number, name) for number in READINGS for name in READINGS[number]])
def test_a_record_opens_as_it_was(number, name):
    path = FOLDERS[number] / f"{name}.json"
    assert json.loads(path.read_text())["format"] == number
    assert_allclose(read(name, cs.load(path)), READINGS[number][name], rtol=1e-6)
