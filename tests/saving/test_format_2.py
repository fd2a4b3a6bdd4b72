"""Records of format 2 open with the numbers that they gave when they were saved."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import censreg as cs
from tests.model.frames import numbers

FOLDER = Path(__file__).with_name("format_2")
READINGS = json.loads((FOLDER / "readings.json").read_text())


@pytest.mark.parametrize("name", READINGS)
def test_a_record_opens_as_it_was(name):
    path = FOLDER / f"{name}.json"
    assert json.loads(path.read_text())["format"] == 2
    result = cs.load(path)
    assert_allclose(
        result.estimate(cs.losses.Absolute()) if name == "posterior" else numbers(result), READINGS[name], rtol=1e-6
    )
