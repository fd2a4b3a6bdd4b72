"""A study that an earlier release began is finished today, with a warning if its method has changed."""

import json
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import censreg as cs
from censreg.errors import collected_warnings
from censreg.studies import ML, Bayes
from censreg.studies.cell import Cell
from censreg.studies.revisions import methods_changed_since
from tests.studies import released_studies, released_studies_1_1
from tests.studies.released_studies import PLANS

RELEASES = {"1.0.0": released_studies, "1.1.0": released_studies_1_1}
FILES = {"1.0.0": "checkpoints_format_1.json", "1.1.0": "checkpoints_1_1.json"}
RECORDED = {release: json.loads(Path(__file__).with_name(name).read_text()) for release, name in FILES.items()}
SAME_PYTHON = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the byte code is that of Python 3.11")
SAME_PANDAS = pytest.mark.skipif(pd.__version__ < "3", reason="the model's record has the types of pandas 3")
CHANGED = {
    ("1.0.0", "exact"): "exact intervals",
    ("1.0.0", "profile"): "profile intervals",
    ("1.0.0", "binomial_bootstrap"): "bootstrap under binomial removals",
    ("1.0.0", "burr"): "Burr XII",
    ("1.0.0", "function_of_a_fit"): "resumed on trust",
    ("1.1.0", "spacings_auto"): "where the likelihood is irregular",
}


def marks_of(release, name):
    """Release 1.1.0 began all the studies of 1.0.0 again. To keep the default run short, those are slow tests."""
    is_repeated = release != "1.0.0" and name in RECORDED["1.0.0"]
    marks = [SAME_PYTHON] * (name in RELEASES[release].WITH_BYTE_CODE) + [pytest.mark.slow] * is_repeated
    return marks + [SAME_PANDAS] * (name == "function_of_a_model")


EVERY_CHECKPOINT = [
    pytest.param(release, name, marks=marks_of(release, name))
    for release, studies in RELEASES.items()
    for name in studies.STUDIES | studies.WITH_BYTE_CODE
]


def begun(release, name, folder):
    (folder / "study.json").write_text(json.dumps(RECORDED[release][name]["checkpoint"]))
    return partial((RELEASES[release].STUDIES | RELEASES[release].WITH_BYTE_CODE)[name], checkpoint=folder)


def with_caveats(run):
    with collected_warnings() as messages:
        results = run()
    return results, [message for message in messages if "checkpoint" in message]


@pytest.mark.parametrize(("release", "name"), EVERY_CHECKPOINT)
def test_a_released_checkpoint_resumes_to_the_released_result(release, name, tmp_path):
    run = begun(release, name, tmp_path)
    change = CHANGED.get((release, name))
    # The second call finds the file rewritten in today's format, and must warn just as the first did.
    for results, caveats in (with_caveats(run), with_caveats(run)):
        assert_allclose(results["mean"], RECORDED[release][name]["means"], rtol=1e-3)
        assert [(change or "none is expected") in caveat for caveat in caveats] == [True] * bool(change)
    stored = [tally["moments"]["mean"][1] for _, tally in RECORDED[release][name]["checkpoint"]["tallies"]]
    assert set(stored) <= set(results["mean"])


@pytest.mark.parametrize(("release", "name"), EVERY_CHECKPOINT)
@pytest.mark.parametrize("change", [{"reps": 4}, {"rng": 2}])
def test_a_released_checkpoint_refuses_another_study(release, name, change, tmp_path):
    run = begun(release, name, tmp_path)
    with pytest.raises(cs.DataError, match="different study"):
        run(**change)
    assert json.loads((tmp_path / "study.json").read_text()) == RECORDED[release][name]["checkpoint"]


@SAME_PYTHON
def test_a_released_checkpoint_refuses_another_pilot_fit(tmp_path):
    begun("1.1.0", "function_of_a_fit", tmp_path)
    with pytest.raises(cs.DataError, match="different study"):
        released_studies_1_1.reaching(released_studies.PILOT)(checkpoint=tmp_path)


def test_a_checkpoint_of_a_function_of_a_fit_outlasts_the_release_that_wrote_it(tmp_path, monkeypatch):
    run = partial(released_studies.WITH_BYTE_CODE["function_of_a_fit"], checkpoint=tmp_path)
    expected = run()
    monkeypatch.setattr("censreg.saving.record.__version__", "99.0.0")
    assert run().equals(expected)


@pytest.mark.parametrize(
    ("model", "plan", "interval", "changed"),
    [
        (cs.Lomax, PLANS[0], "bootstrap", True),
        (cs.Lomax, PLANS[0], "log", False),
        (cs.Pareto, cs.schemes.ProgressiveTypeI(n=9, times=[1, 2], removals=[2]), "log", True),
        (cs.Pareto, cs.schemes.ProgressiveTypeI(n=9, times=[1, 2], removals=[2]), None, False),
        (cs.Pareto, PLANS[0], "log", False),
    ],
)
def test_which_intervals_have_changed(model, plan, interval, changed):
    cell = Cell({}, cs.Exponential.dist(scale=1), plan, {}, 1, {})
    assert bool(methods_changed_since(1, ML(model=model, interval=interval), cell)) == changed


def test_only_sampled_posteriors_have_changed():
    cell = Cell({}, cs.BurrXII.dist(c=3, d=1, scale=1), PLANS[0], {}, 1, {})
    assert methods_changed_since(1, Bayes(), cell) == ["the sampling of posteriors"]
    assert methods_changed_since(1, Bayes(fixed={"d": 1}), cell) == []
    assert methods_changed_since(1, ML(model=cs.Weibull), cell) == []
    assert methods_changed_since(2, Bayes(), cell) == []
