"""All that the modified likelihood ratios need of a batch of fits: a regular likelihood, and the plan's outcomes."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from censreg.arguments import whole_number
from censreg.data.replay import Replay
from censreg.errors import Remedy
from censreg.inference.calibration.condensed import condensed
from censreg.inference.calibration.independent import empirical_outcomes, independent_outcomes
from censreg.inference.calibration.modified_root import ModifiedProfile
from censreg.inference.calibration.outcomes import Outcomes
from censreg.inference.calibration.replayed import replayed_outcomes
from censreg.inference.fit import Fit
from censreg.inference.keeping import kept
from censreg.inference.replay import simulate
from censreg.likelihood.constrained import Target
from censreg.likelihood.likelihood import Likelihood
from censreg.likelihood.maximum import maximise
from censreg.likelihood.profile import Profile
from censreg.limits import check_limit, check_memory
from censreg.numerics import Array, Seed

#: By default about this many numbers are simulated for each sample, within these bounds on the replicates.
_BUDGET, _FEWEST_REPS, _MOST_REPS = 200_000, 200, 2000
_REPS_PER_COEFFICIENT = 20
#: In a wider test the plan hardly ties the units together, so they are taken as independent.
_WIDEST_REPLAY = 10_000


class Calibration(NamedTuple):
    """A regular `likelihood` with its maxima at `beta`, where `ok`; and the `outcomes` of each sample's plan."""

    likelihood: Likelihood
    beta: Array
    ok: Array
    outcomes: Outcomes

    @classmethod
    def of(cls, fit: Fit, reps: int | None = None, rng: Seed = None) -> Calibration:
        """Calibrate a batch. Without `rng` each sample gets the same replicates alone as among others."""
        if reps is not None:
            check_limit("resampled replicates", whole_number("reps", reps, 20), "Ask for fewer.")

        def calibrate() -> Calibration:
            regular = regular_fit(fit)
            replays = {int(x): replay for served, replay in fit.objective.experiment.evident_replays() for x in served}
            singles = []
            for sample in range(len(fit)):
                chosen = np.array([sample])
                alone = fit.take(chosen)
                singles.append(outcomes_at(alone, regular.take(chosen), replays[sample], alone.beta, reps, rng))
            return cls(regular.likelihood, regular.beta, regular.ok, Outcomes.joined(singles))

        return kept(fit, ("calibration", reps, rng), calibrate) if rng is None or isinstance(rng, int) else calibrate()

    def profile(self, samples: Array, target: Target, error: Array) -> Profile:
        """Return the modified profile of a target in some samples, which may repeat."""
        return ModifiedProfile(self.likelihood.take(samples), self.beta[samples], target, error, self.outcomes, samples)


def regular_fit(fit: Fit) -> Fit:
    """Condense a long sample. Condition on a first failure that is spent on a threshold; what remains is regular."""
    if fit.threshold is None:
        return condensed(fit)
    counts = fit.likelihood.counts
    failed = counts.failed.copy()
    first = np.where(failed > 0, counts.time, np.inf).argmin(axis=1)
    failed[np.arange(len(fit)), first] -= np.minimum(failed[np.arange(len(fit)), first], 1.0)
    likelihood = fit.likelihood.with_counts(replace(counts, failed=failed))
    likelihood = likelihood.holding(fit.threshold.predictor.position, fit.threshold.ceiling)
    regular = Fit.at(replace(fit.objective, likelihood=likelihood), maximise(likelihood))
    return condensed(regular) if regular.ok.all() else regular


def outcomes_at(
    fit: Fit, regular: Fit, replay: Replay | None, truth: Array, reps: int | None = None, rng: Seed = None
) -> Outcomes:
    """Describe the plan of a single fit, if its coefficients were `truth`."""
    likelihood = regular.likelihood
    others = np.delete(np.arange(fit.likelihood.size), [] if fit.threshold is None else [fit.threshold.place])
    beta = truth[:, others]
    if replay is None or replay.width > _WIDEST_REPLAY:
        if likelihood.counts.lower is not None:
            return empirical_outcomes(likelihood, beta)
        return independent_outcomes(likelihood, beta, fit.cov[:, others][:, :, others])
    if reps is None:
        fewest = max(_FEWEST_REPS, _REPS_PER_COEFFICIENT * likelihood.size)
        reps = max(min(_BUDGET // replay.width, _MOST_REPS), fewest)
    remedy = f"Ask for fewer replicates, or use {Remedy(method='profile')}."
    check_limit("simulated rows", reps * replay.width, remedy)
    check_memory((100 + 16 * likelihood.size) * reps * replay.width, remedy)
    generator = np.random.default_rng(0 if rng is None else rng)
    counts, source, _ = simulate(fit.objective, replay, truth, int(reps), generator)
    return replayed_outcomes(likelihood.with_data(counts, fit.objective.designs_at(source)), beta)
