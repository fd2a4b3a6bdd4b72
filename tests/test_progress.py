"""A bar on a terminal, and nothing anywhere else. The waits are shortened, and the work waits for its bar."""

import io
import sys
import threading

import numpy as np
import pytest

import censreg as cs
from censreg import progress
from censreg.likelihood.likelihood import Likelihood

LIFE = cs.Weibull.dist(shape=1.5, scale=9)
PLAN = cs.schemes.TypeII(n=9, failures=8)


class Stream(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal
        self.was_written = threading.Event()

    def write(self, text):
        written = super().write(text)
        if text.strip():
            self.was_written.set()
        return written


@pytest.fixture
def stderr(monkeypatch):
    def replace(is_terminal, patience):
        stream = Stream(is_terminal)
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(progress, "_SECONDS_BEFORE_A_BAR", 0.0)
        monkeypatch.setattr(progress, "_SECONDS_BETWEEN_DRAWINGS", 0.001)
        evaluate = Likelihood.eta

        def slowly(*arguments, **options):
            if any("_draw" in thread.name for thread in threading.enumerate()):
                stream.was_written.wait(patience)
            return evaluate(*arguments, **options)

        monkeypatch.setattr(Likelihood, "eta", slowly)
        return stream

    return replace


@pytest.fixture(scope="module")
def fit():
    return cs.Weibull.from_formula("t ~ x", {"t": LIFE.rvs(12, rng=1), "x": np.arange(12) % 2}).fit()


WORK = {
    "bootstrap": lambda fit: fit.conf_int(method="bootstrap", reps=50, rng=1),
    "profile": lambda fit: fit.conf_int(method="profile"),
    "goodness of fit": lambda fit: fit.goodness_of_fit(reps=50, rng=1),
    "posterior": lambda fit: fit.bayes(rng=1),
    "prediction": lambda fit: fit.predict_future(PLAN, exog={"x": 1}, reps=50),
    "comparison": lambda fit: cs.compare(fit, families=["Weibull", "LogNormal"]),
    "study": lambda fit: cs.study(LIFE, PLAN, reps=5, rng=1),
}


@pytest.mark.parametrize("name", WORK)
def test_long_work_shows_on_a_terminal(name, fit, stderr):
    stream = stderr(is_terminal=True, patience=20)
    threads = threading.active_count()
    WORK[name](fit)
    assert "00:0" in stream.getvalue()
    assert "\n" not in stream.getvalue(), "one line serves every loop, and is wiped at the end"
    assert threading.active_count() <= threads + 1  # tqdm keeps one of its own


def test_a_log_file_gets_nothing(fit, stderr):
    stream = stderr(is_terminal=False, patience=0)
    WORK["bootstrap"](fit)
    assert stream.getvalue() == ""


def test_a_study_without_progress_silences_the_loops_within(stderr):
    stream = stderr(is_terminal=True, patience=0)
    cs.study(LIFE, PLAN, cs.studies.ML(interval="bootstrap", reps=20), reps=5, rng=1, progress=False)
    assert stream.getvalue() == ""


def test_the_bar_ends_with_an_error(stderr):
    stderr(is_terminal=True, patience=0)
    with pytest.raises(ZeroDivisionError):
        [1 / step for step in progress.tracked([1, 0], "dividing")]
    assert not any("_draw" in thread.name for thread in threading.enumerate())
