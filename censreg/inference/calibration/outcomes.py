"""All that r* needs to know about the plan: how the log-likelihood covaries with the score over repeated tests.

The log-likelihood is a sum over *outcomes*: a unit that fails, or that survives, at some time and covariates. It is
linear in the count of each outcome. So, for the score U at the estimate,

    phi(beta) = cov(U, log-likelihood at beta) = sum over outcomes of cov(U, count) * term(beta).

The covariances are worked out once. After that phi costs no more than the likelihood of a few hundred rows. In an
exponential family phi is the canonical parameter, up to a linear map.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from censreg.counts import Counts
from censreg.likelihood.likelihood import Likelihood
from censreg.numerics import Array, chunks

_VALUES_AT_A_TIME = 32_768  # so that temporaries stay in the cache


@dataclass(frozen=True)
class Outcomes:
    """What can happen to a unit in each of a batch of tests.

    Attributes
    ----------
    likelihood : Likelihood
        With one unit on each row, and a row for each outcome.
    covariances : array, (samples, size, outcomes)
        Of the score at the estimate with the count of each outcome.
    """

    likelihood: Likelihood
    covariances: Array

    @classmethod
    def joined(cls, singles: Sequence[Outcomes]) -> Outcomes:
        """Put the outcomes of single samples into one batch. Padding repeats an outcome, and gives it no weight."""
        width = max(single.covariances.shape[-1] for single in singles)

        def stacked(arrays: list[Array]) -> Array:
            return np.concatenate([x[..., np.minimum(np.arange(width), x.shape[-1] - 1)] for x in arrays])

        likelihoods = [single.likelihood for single in singles]
        first = likelihoods[0]
        counts = Counts.joined([likelihood.counts for likelihood in likelihoods], stacked)
        designs = {i: stacked([x.designs[i] for x in likelihoods]) for i in first.designs}
        fixed = {i: np.concatenate([np.ravel(x.fixed[i]) for x in likelihoods]) for i in first.fixed}

        covariances = np.zeros((len(singles), first.size, width))
        for sample, single in enumerate(singles):
            covariances[sample, :, : single.covariances.shape[-1]] = single.covariances[0]
        return cls(Likelihood(first.family, counts, designs, fixed, first.offsets), covariances)

    def canonical(self, samples: Array, beta: Array) -> tuple[Array, Array]:
        """Return phi of some samples, as (samples, size), and its derivatives, with a column for each of `beta`."""
        _, size, width = self.covariances.shape
        phi, slopes = np.empty(beta.shape), np.empty((*beta.shape, size))
        for part in chunks(len(samples), _VALUES_AT_A_TIME // (size * width)):
            terms, scores = self.likelihood.take(samples[part]).row_derivatives(beta[part])
            covariances = self.covariances[samples[part]]
            phi[part] = (covariances @ terms[..., None])[..., 0]
            slopes[part] = covariances @ scores.swapaxes(1, 2)
        return phi, slopes


def row_hazards(likelihood: Likelihood, beta: Array, time: Array) -> Array:
    """Return the cumulative hazard at (samples, rows) times, for the covariates of the likelihood's rows."""
    family = likelihood.family
    return family.cumulative_hazard(time, *family.natural(likelihood.eta(beta)))
