"""The likelihood-ratio interval whose signed root is calibrated to the plan, so that each tail holds its level."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from censreg.arguments import whole_number
from censreg.data.replay import Replay
from censreg.inference.calibration.independent import independent_outcomes
from censreg.inference.calibration.modified_root import ModifiedProfile
from censreg.inference.calibration.outcomes import Outcomes
from censreg.inference.calibration.replayed import replayed_outcomes
from censreg.inference.estimands import Estimands
from censreg.inference.fit import Fit
from censreg.inference.intervals.base import Limits, Method, Request
from censreg.inference.intervals.profile import profile_limits, signed_root_limits
from censreg.inference.replay import Verdict, simulate
from censreg.likelihood.constrained import Target
from censreg.likelihood.maximum import maximise
from censreg.likelihood.profile import Profile
from censreg.limits import check_limit, check_memory
from censreg.numerics import Array, chunks
from censreg.progress import tracked

#: By default about this many numbers are simulated for each sample, within these bounds on the replicates.
_BUDGET, _FEWEST_REPS, _MOST_REPS = 200_000, 200, 2000
_REPS_PER_COEFFICIENT = 20
_SAMPLES_AT_A_TIME = 100

_UNCALIBRATED = Verdict(
    caution="A limit could not be calibrated, since the likelihood is too far from regular there. It is that of the "
    "plain profile likelihood, which can miss more often than it claims."
)


def irregularity(fit: Fit) -> str:
    """Say why the theory behind r* does not hold for a model, if it does not."""
    names = fit.likelihood.spiking
    if fit.threshold is not None and fit.likelihood.counts.lower is not None:
        names = [fit.threshold.predictor.name]
    if not names:
        return ""
    return (
        f"Regular likelihood theory fails where a parameter, here {names[0]}, marks an end of the support. These are "
        "plain profile-likelihood intervals, which can miss more often than they claim; compare them with bayes()."
    )


def calibrated_limits(fit: Fit, estimands: Estimands, request: Request) -> Limits:
    """Return the limits on the estimands' working scale."""
    if reason := irregularity(fit):
        limits = profile_limits(fit, estimands, request)
        limits.verdicts = dict.fromkeys(range(len(fit)), Verdict(caution=reason))
        return limits
    if request.reps is not None:
        check_limit("resampled replicates", whole_number("reps", request.reps, 20), "Ask for fewer.")
    replay_of = {int(sample): x for served, x in fit.objective.experiment.evident_replays() for sample in served}

    limits = Limits.unknown(len(fit), len(estimands), len(request.levels))
    for part in tracked(list(chunks(len(fit), _SAMPLES_AT_A_TIME)), "calibrating", "batch"):
        samples = np.arange(len(fit))[part]
        limits.put(samples, _of_batch(fit.take(samples), [replay_of[x] for x in samples], estimands, request))
    return limits


def _of_batch(fit: Fit, replays: list[Replay | None], estimands: Estimands, request: Request) -> Limits:
    regular = fit if fit.threshold is None else _given_first_failure(fit)
    outcomes = Outcomes.joined([_outcomes(fit, regular, x, replay, request) for x, replay in enumerate(replays)])

    def modified_profile(samples: Array, target: Target, error: Array) -> Profile:
        likelihood = regular.likelihood.take(samples)
        return ModifiedProfile(likelihood, regular.beta[samples], target, error, outcomes, tests=samples)

    # A sample that says nothing beyond its first failure keeps open limits.
    informative = replace(fit, cov=np.where(regular.ok[:, None, None], fit.cov, np.inf))
    limits = signed_root_limits(informative, estimands, request, modified_profile)

    lost = np.array(sorted(limits.verdicts), dtype=int)
    if len(lost):
        plain = profile_limits(fit.take(lost), estimands, request)
        replaced = np.isinf(limits.values[lost]) & np.isfinite(plain.values)
        limits.values[lost] = np.where(replaced, plain.values, limits.values[lost])
        limits.verdicts |= dict.fromkeys(lost[replaced.any(axis=(1, 2))].tolist(), _UNCALIBRATED)
    return limits


def _given_first_failure(fit: Fit) -> Fit:
    """Condition on the first failure, which is spent on estimating the threshold. What remains is regular."""
    assert fit.threshold is not None
    counts = fit.likelihood.counts
    failed = counts.failed.copy()
    first = np.where(failed > 0, counts.time, np.inf).argmin(axis=1)
    failed[np.arange(len(fit)), first] -= np.minimum(failed[np.arange(len(fit)), first], 1.0)
    likelihood = fit.likelihood.with_counts(replace(counts, failed=failed))
    likelihood = likelihood.holding(fit.threshold.predictor.position, fit.threshold.ceiling)
    return Fit.at(replace(fit.objective, likelihood=likelihood), maximise(likelihood))


def _outcomes(fit: Fit, regular: Fit, sample: int, replay: Replay | None, request: Request) -> Outcomes:
    """Describe the plan of one sample. Without `rng` it gets the same replicates alone as among others."""
    chosen = np.array([sample])
    likelihood = regular.likelihood.take(chosen)
    others = np.delete(np.arange(fit.likelihood.size), [] if fit.threshold is None else [fit.threshold.place])
    beta = fit.beta[chosen][:, others]
    if replay is None:
        return independent_outcomes(likelihood, beta, fit.cov[chosen][:, others][:, :, others])
    reps = request.reps
    if reps is None:
        fewest = max(_FEWEST_REPS, _REPS_PER_COEFFICIENT * likelihood.size)
        reps = max(min(_BUDGET // replay.width, _MOST_REPS), fewest)
    remedy = "Ask for fewer replicates, or use method='profile'."
    check_limit("simulated rows", reps * replay.width, remedy)
    check_memory((100 + 16 * likelihood.size) * reps * replay.width, remedy)
    rng = np.random.default_rng(0 if request.rng is None else request.rng)
    counts, source, _ = simulate(fit.objective.take(chosen), replay, fit.beta[chosen], int(reps), rng)
    return replayed_outcomes(likelihood.with_data(counts, fit.objective.designs_at(source)), beta)


CALIBRATED = Method("likelihood ratio, calibrated to the plan", calibrated_limits, for_few_failures=True)
