"""Records of formats 2 and 3 open with the numbers that they gave when they were saved."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import censreg as cs
from tests.model.frames import numbers

FOLDERS = {number: Path(__file__).with_name(f"format_{number}") for number in (2, 3)}
READINGS = {number: json.loads((folder / "readings.json").read_text()) for number, folder in FOLDERS.items()}


@pytest.mark.parametrize(("number", "name"), [(number, name) for number in READINGS for name in READINGS[number]])
def test_a_record_opens_as_it_was(number, name):
    path = FOLDERS[number] / f"{name}.json"
    assert json.loads(path.read_text())["format"] == number
    result = cs.load(path)
    found = result.estimate(cs.losses.Absolute()) if name == "posterior" else numbers(result)
    assert_allclose(found, READINGS[number][name], rtol=1e-6)
