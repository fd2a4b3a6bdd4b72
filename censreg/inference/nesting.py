"""The likelihood-ratio test of one fit against a smaller one, and the conditions under which it holds."""

from __future__ import annotations

import numpy as np
from scipy import linalg, special

from censreg.arguments import one_of
from censreg.data.experiment import ObservedExperiment
from censreg.errors import DataError, EstimationError, warn
from censreg.inference.cautions import wald_failures
from censreg.inference.estimands import Contrasts
from censreg.inference.fit import Fit
from censreg.inference.hypotheses import TEST_METHODS, Hypothesis, combined, pvalue_of, removal_pvalues
from censreg.inference.intervals.auto import are_large
from censreg.inference.intervals.irregular import is_irregular, widened_pvalue_of
from censreg.inference.replay import replicates
from censreg.inference.special_cases import SpecialCase, special_cases
from censreg.likelihood.constrained import constrained_peak
from censreg.likelihood.maximum import maximise
from censreg.likelihood.objective import Objective
from censreg.numerics import Array, Seed, quiet

#: From this many failures on, a test on a boundary has about its large-sample law.
_MANY_FAILURES = 200


def same_data(first: Objective, second: Objective) -> bool:
    """Whether two objectives have the same likelihood terms, so that their log-likelihoods compare."""
    if first.observed.units != second.observed.units:
        return False
    pairs = zip(_terms(first.observed), _terms(second.observed), strict=True)
    return all(np.array_equal(mine, theirs) for mine, theirs in pairs)


def _terms(experiment: ObservedExperiment) -> list[Array]:
    """List what enters the likelihood, in the order of the user's rows; an empty array for what is absent."""
    record = experiment.record.take(np.lexsort((experiment.record.time, experiment.record.source)))
    optional = [record.lower, record.entry, record.cutoff, _causes(experiment), experiment.removal_trials]
    present = [np.asarray(() if values is None else values) for values in optional]
    return [record.time, record.failed, record.removed, record.source, *present]


def _causes(experiment: ObservedExperiment) -> Array | None:
    """Return the label of each row's mode, which does not depend on the order in which a family lists them."""
    codes = experiment.inputs.mode_codes
    return None if codes is None else np.array([*experiment.inputs.family.modes, ""])[codes]


def likelihood_ratio_test(full: Fit, restricted: Fit, method: str, reps: int, rng: Seed) -> tuple[float, float, int]:
    """Return the likelihood-ratio statistic of two single fits, its p-value, and the difference in their sizes."""
    one_of("method", method, TEST_METHODS)
    if not same_data(full.objective, restricted.objective):
        raise DataError("The two fits are not of the same rows in the same order, so their likelihoods do not compare.")
    if full.cov_type != "nonrobust" or restricted.cov_type != "nonrobust":
        raise DataError("A likelihood ratio ignores cov_type. Use wald_test with a robust covariance.")
    df = len(full.objective.names) - len(restricted.objective.names)
    statistic = 2 * float(full.llf[0] - restricted.llf[0])
    case = next((x for x in special_cases(restricted.family, full.family) if _nested(restricted, full, x)), None)
    if df <= 0 or case is None or statistic < -1e-6:
        raise DataError(
            "The restricted model must be a special case of this one, inside its parameter space. Call the test on "
            "the larger model; rank other pairs by AIC."
        )
    if full.on_boundary[0] and not restricted.on_boundary[0]:
        raise EstimationError(
            f"{full.family.support.edge} sits on a boundary, so the chi-square law fails. Use conf_int()."
        )
    statistic = max(statistic, 0.0)
    if case.on_boundary:
        return statistic, _pvalue_on_a_boundary(statistic, df, full, restricted, case, method, reps, rng), df
    if method == "asymptotic":
        return statistic, _wilks(statistic, df, full, restricted), df

    pvalues, dfs = [], []
    if lifetime_df := full.likelihood.size - restricted.likelihood.size:
        pvalues.append(_pvalue_of_lifetimes(full, restricted, case, reps, rng))
        dfs.append(lifetime_df)
    if df > lifetime_df:
        pvalues.append(removal_pvalues(full, np.array([restricted.objective.fixed["p"]]))[0])
        dfs.append(1)
    return statistic, combined(pvalues, dfs), df


def _wilks(statistic: float, df: int, full: Fit, restricted: Fit) -> float:
    thresholds = set(full.likelihood.spiking) & set(full.family.thresholds) - set(restricted.likelihood.spiking)
    if thresholds and wald_failures(full.likelihood, full.beta):
        warn(f"Failures set in too steeply after {min(thresholds)} for the chi-square law, so the p-value is rough.")
    return float(special.chdtrc(df, statistic))


@quiet
def _pvalue_of_lifetimes(full: Fit, restricted: Fit, case: SpecialCase, reps: int, rng: Seed) -> float:
    """Test the constraints that make the restricted model, as any others are; if they are not linear, by replays."""
    statistic = max(2 * float(full.lifetime_llf[0] - restricted.lifetime_llf[0]), 0.0)
    df = full.likelihood.size - restricted.likelihood.size
    if is_irregular(full):
        return widened_pvalue_of(full, statistic, df)
    if are_large(full)[0]:
        return float(special.chdtrc(df, statistic))
    hypothesis = _as_constraints(full, restricted, case)
    if len(hypothesis.values) == df:
        # The smaller family may write a parameter in another way, so the constraints must prove to give its maximum.
        height = constrained_peak(full.likelihood, full.beta, hypothesis.pulls(full)).value[0]
        if abs(height - restricted.lifetime_llf[0]) < 1e-3 * (1 + statistic):
            return pvalue_of(full, hypothesis)
    return _share_as_large(statistic, _replayed_statistics(full, restricted, reps, rng))


def _as_constraints(full: Fit, restricted: Fit, case: SpecialCase) -> Hypothesis:
    """Find the linear constraints under which each link of the full model can do just what the restricted one can."""
    narrow, wide = _covariates(restricted.objective), _covariates(full.objective)
    basis, rows, values = full.objective.parametrisation.basis, [], []
    for predictor in full.likelihood.free:
        name, own_name = predictor.name, case.renamed.get(predictor.name, predictor.name)
        large_matrix, large_offset = wide.get(name, (np.ones((1, 1)), np.zeros(1)))
        ones = np.ones((len(large_matrix), 1))
        no_columns = np.empty((len(large_matrix), 0))  # a parameter that is held is all offset
        if name in case.held:
            small_matrix, small_offset = no_columns, full.family.link(name, case.held[name])
        elif own_name in restricted.objective.fixed:
            held_at = restricted.objective.fixed[own_name]
            small_matrix, small_offset = no_columns, restricted.family.link(own_name, held_at)
        elif name in wide:
            small_matrix, small_offset = narrow.get(own_name, (ones, np.zeros(1)))
        else:
            continue
        # In the solver's coefficients the restricted model is the plane through `point` along `directions`.
        whitening = basis[predictor.place, predictor.place]
        wanted = np.column_stack([small_offset - large_offset, small_matrix])
        point, directions = np.split(np.linalg.lstsq(large_matrix @ whitening, wanted, rcond=None)[0], [1], axis=1)
        across = linalg.qr(directions)[0][:, directions.shape[1] :].T if directions.size else np.eye(len(point))
        on_coefficients = np.zeros((len(across), len(basis)))
        on_coefficients[:, predictor.place] = np.linalg.solve(whitening.T, across.T).T
        rows.append(on_coefficients)
        values.append(across @ point[:, 0])
    matrix = np.vstack([basis[:0], *rows])
    return Hypothesis(Contrasts(full.objective, matrix, np.zeros(matrix.shape)), np.concatenate([[], *values]))


def _pvalue_on_a_boundary(
    statistic: float, df: int, full: Fit, restricted: Fit, case: SpecialCase, method: str, reps: int, rng: Seed
) -> float:
    # Some parameters mean nothing on the boundary: those of an absent component, or the slopes of a fraction of 1.
    regressed = {predictor.name for predictor in full.likelihood.free if predictor.design is not None}
    if case.absent or len(case.on_boundary) > 1 or regressed & set(case.on_boundary):
        return _share_as_large(statistic, _replayed_statistics(full, restricted, reps, rng))
    if method == "asymptotic" or restricted.likelihood.counts.failures[0] >= _MANY_FAILURES:
        return _self_and_liang(statistic, df)
    null = _replayed_statistics(full, restricted, reps, rng)
    if (null >= statistic).any():
        return _share_as_large(statistic, null)
    # Beyond the last replay the large-sample law takes over, stretched to the replays' mean (Bartlett, 1937).
    stretch = max(null.mean() / (df - 0.5), 1.0)
    return min(_self_and_liang(statistic / stretch, df), _share_as_large(statistic, null))


def _self_and_liang(statistic: float, df: int) -> float:
    """The law in large samples, half of which have their maximum on the boundary too (Self and Liang, 1987)."""
    one_fewer = special.chdtrc(df - 1, statistic) if df > 1 else float(statistic == 0)
    return float(one_fewer + special.chdtrc(df, statistic)) / 2


def _share_as_large(statistic: float, null: Array) -> float:
    return float((1 + (null >= statistic).sum()) / (1 + len(null)))


@quiet
def _replayed_statistics(full: Fit, restricted: Fit, reps: int, rng: Seed) -> Array:
    """McLachlan's (1987) bootstrap: replay the test on the restricted fit, and fit both models to each replicate."""
    generator = np.random.default_rng(0 if rng is None else rng)
    experiment = restricted.objective.observed
    ((_, evident),) = experiment.evident_replays()
    replay = evident if experiment.scheme is None and evident is not None else experiment.replay()
    if not replay.parametric:
        raise DataError(
            "This test must be simulated, which needs the times of inspection. Give the model its scheme or, with many "
            "failures, use method='asymptotic'."
        )
    statistics = []
    for batch in replicates(restricted.objective, replay, restricted.beta, reps, generator):
        counts = batch.likelihood.counts
        larger = maximise(full.likelihood.with_data(counts, full.objective.designs_at(batch.source)))
        # Where the larger model has no proper peak, nothing speaks against the smaller.
        gain = np.where(larger.ok, larger.value - batch.maximum.value, 0.0)
        statistics.append(2 * gain[batch.maximum.ok])
    return np.concatenate(statistics)


def _nested(small: Fit, large: Fit, case: SpecialCase) -> bool:
    """Whether the larger model holds no more than the smaller, and its covariates span the smaller's."""
    fixed = small.objective.fixed
    for name, value in large.objective.fixed.items():
        if name not in case.absent and case.held.get(name, fixed.get(case.renamed.get(name, name))) != value:
            return False

    narrow, wide = _covariates(small.objective), _covariates(large.objective)
    if set(case.constant) & set(narrow):
        return False
    for name in large.family.parameters:
        own, given = narrow.get(case.renamed.get(name, name)), wide.get(name)
        if name in case.held or name in case.absent:
            own = None
        if own is None and given is None:
            continue
        rows = max(len(pair[1]) for pair in (own, given) if pair is not None)
        constant = np.ones((rows, 1)), np.zeros(rows)
        (small_matrix, small_offset), (large_matrix, large_offset) = own or constant, given or constant
        if not _spans(large_matrix, np.column_stack([small_matrix, small_offset - large_offset])):
            return False
    return True


def _covariates(objective: Objective) -> dict[str, tuple[Array, Array]]:
    """Return the matrix and the offset of each parameter that has covariates, on the user's rows in every step."""
    family, designs = objective.family, objective.observed.inputs.designs
    found = {}
    later = {step for steps in family.later_steps.values() for step in steps}
    for position in designs:
        name = family.parameters[position]
        if name not in later:
            steps = [designs[family.parameters.index(step)] for step in (name, *family.later_steps.get(name, ()))]
            offsets = [np.zeros(len(step.matrix)) if step.offset is None else step.offset for step in steps]
            found[name] = np.vstack([step.matrix for step in steps]), np.concatenate(offsets)
    return found


def _spans(matrix: Array, columns: Array) -> bool:
    """Whether each of `columns` is a linear combination of the columns of `matrix`."""
    basis = np.linalg.qr(matrix)[0]
    residuals = columns - basis @ (basis.T @ columns)
    return bool((np.linalg.norm(residuals, axis=0) <= 1e-7 * np.linalg.norm(columns, axis=0)).all())
