"""What the user handed to a model, checked, copied and cut down to the rows that enter the fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from censreg.data.columns import column_name, to_floats
from censreg.data.design import Design, by_parameter
from censreg.data.formulas.binding import bind_formula, refuse_doubts
from censreg.data.formulas.formula import Formula
from censreg.data.frames import aligned
from censreg.data.modes import refuse_doubtful_modes, with_modes
from censreg.data.new_rows import read_new_rows
from censreg.data.responses import Progressive, Response, as_response, is_censored_data, labels_of, take_rows
from censreg.data.rows import require_same_rows, usable_rows
from censreg.data.statuses import Header, header_of, read_status
from censreg.data.steps import Steps
from censreg.errors import DataError, Remedy, spelt
from censreg.families.base import Family
from censreg.numerics import Array, quiet

_Covariates = TypeVar("_Covariates")


@dataclass(frozen=True)
class Inputs:
    """The user's data, on the rows used.

    Attributes
    ----------
    family : Family
        That of the model's class, with the modes and the steps of these data.
    designs : mapping
        The covariates of each parameter that has some, by its position in the family.
    kept : array of bool, or None
        Which of the rows given are used; None if all are.
    clusters : array of int, or None
        The code of each row's cluster, if the formula has a ``cluster()`` term.
    modes : Series or None
        The cause on each row, as the user gave it; `mode_codes` numbers them as the family does.
    """

    family: Family
    response: Response
    designs: Mapping[int, Design]
    groups: pd.Series | None = None
    weights: Array | None = None
    kept: Array | None = None
    formula: Formula | None = None
    clusters: Array | None = None
    modes: pd.Series | None = None
    mode_codes: Array | None = None
    steps: Steps | None = None
    weights_name: str | None = None

    @property
    def labels(self) -> pd.Index:
        """The labels of the rows."""
        return labels_of(self.response)

    def new_rows(self, exog: ArrayLike | Mapping[str, ArrayLike] | None) -> tuple[dict[int, Array], pd.Index]:
        """Return each design's `columns`, and the labels, for new rows of covariates.

        Without `exog` these are the rows fitted or, if the model has no covariates, a single row.
        """
        if exog is not None:
            return read_new_rows(self.designs, exog, has_formula=self.formula is not None)
        fitted = {index: design.columns for index, design in self.designs.items()}
        return fitted, self.labels if fitted else pd.RangeIndex(1)

    def cluster_codes(self, groups: str | ArrayLike | None) -> Array:
        """Code the cluster of each row: by `groups` from ``cov_kwds``, else by the formula's or the model's."""
        if groups is None and self.clusters is not None:
            return self.clusters
        is_own_name = isinstance(groups, str) and self.groups is not None and groups == self.groups.name
        if groups is None or is_own_name:
            if self.groups is None:
                raise DataError(
                    f"{Remedy(cov_type='cluster')} needs clusters: {Remedy(groups=...)}, or "
                    f"{spelt('cov_kwds with groups', 'a cluster() term in the formula')}."
                )
            return pd.factorize(self.groups)[0]
        codes = pd.factorize(self._on_rows_used(groups))[0]
        if (codes < 0).any():
            raise DataError(f"The cluster is missing in row {self.labels[np.argmax(codes < 0)]}.")
        return codes

    def _on_rows_used(self, groups: str | ArrayLike) -> pd.Series:
        """Find a column by its name, or align one that has the rows of the fit or of the whole frame."""
        if isinstance(groups, str):
            if self.formula is None or groups not in self.formula.frame:
                raise DataError(
                    f"The model kept no column '{groups}'. Pass the column itself: {{'groups': data['{groups}']}}."
                )
            return self.formula.frame[groups]
        used = pd.DataFrame(index=self.labels)
        if self.kept is not None and np.shape(groups) == self.kept.shape:
            # A column of the whole frame, of which the fit used a part; one in another order is aligned by its index.
            index = groups.index if isinstance(groups, pd.Series) and self.formula is not None else None
            if index is None or index[self.kept].equals(used.index):
                groups = np.asarray(groups)[self.kept]
        elif self.response.index is None:
            groups = np.asarray(groups)
        return aligned("cov_kwds['groups']", groups, used)


def _read_ancillary(ancillary: Mapping[str, _Covariates] | None) -> dict[str, _Covariates]:
    if ancillary is not None and not isinstance(ancillary, Mapping):
        raise DataError("ancillary must map a parameter to its covariates, as in {'shape': '~ C(lot)'}.")
    return dict(ancillary or {})


def from_arrays(
    family: Family,
    endog: Response | ArrayLike,
    exog: ArrayLike | Design | None = None,
    *,
    groups: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    ancillary: Mapping[str, ArrayLike | Design | None] | None = None,
    missing: str = "raise",
    modes: ArrayLike | None = None,
) -> Inputs:
    """Read the arguments of a model's constructor."""
    response = as_response(endog)
    if isinstance(modes, str):
        raise DataError("Without a frame, modes takes the cause on each row. To name a column, use from_formula.")
    covariates = _read_ancillary(ancillary)
    by_row = {"groups": groups, "weights": weights, "modes": modes, family.regressed: exog} | covariates
    if is_censored_data(endog) and any(values is not None for values in by_row.values()):
        _require_order_of_rows(response)
    main = None if exog is None else Design.from_exog(exog)
    others = {name: None if x is None else Design.from_exog(x) for name, x in covariates.items()}
    require_same_rows(response, by_row)

    labels = None if groups is None else pd.Series(groups, copy=True)
    causes = None if modes is None else pd.Series(modes, copy=True)
    gaps = {} if labels is None else {column_name(labels, "groups"): labels.isna().to_numpy()}
    for design in (main, *others.values()):
        if design is not None and design.info is None:
            gaps |= dict(zip(design.names, np.isnan(design.matrix).T, strict=True))
    kept = usable_rows(response, gaps, weights, missing)
    frequencies = None if weights is None else to_floats(weights, "weights")
    if kept is not None:
        response = take_rows(response, kept)
        main = main and main.take(kept)
        others = {name: design and design.take(kept) for name, design in others.items()}
        labels, causes, frequencies = (None if x is None else x[kept] for x in (labels, causes, frequencies))

    family, codes = with_modes(family, causes, response)
    designs = _by_position(family, by_parameter(family, main, others), response)
    return Inputs(family, response, designs, labels, frequencies, kept, modes=causes, mode_codes=codes)


def _by_position(family: Family, designs: Mapping[str, Design | None], response: Response) -> dict[int, Design]:
    """Check the covariates, and keep those that are more than an intercept."""
    found = {family.parameters.index(name): design for name, design in designs.items() if design is not None}
    for design in found.values():
        design.require_finite(response._labels)
    return {position: design for position, design in found.items() if not design.is_intercept_only}


def _require_order_of_rows(response: Response) -> None:
    """Refuse to pair other columns with scipy's CensoredData, unless all its values are censored alike."""
    columns = response.columns
    if "event" in columns:
        kinds = columns["event"]
    else:
        lower, upper = columns["lower"], columns["upper"]
        kinds = np.select([lower == upper, np.isinf(lower), np.isinf(upper)], [0, 1, 2], 3)
    if len(np.unique(kinds)) > 1:
        raise DataError(
            "CensoredData sorts its values by how they are censored, so covariates, groups and weights cannot be "
            "matched to them. Use cs.Surv(time, event) or cs.Interval(lower, upper), which keep their rows."
        )


def refuse_slips(inputs: Inputs, family: Family, hasconst: bool | None) -> None:
    """Refuse arrays that are valid, but are unlikely to be meant. A model that was saved is not asked again."""
    for position, design in inputs.designs.items():
        needs_constant = hasconst is not False and not design.spans_constant
        if inputs.response._assumes_failures and not isinstance(inputs.response, Progressive):
            _refuse_events_as_covariate(inputs.response, design, needs_constant)
        if needs_constant:
            raise DataError(
                f"The covariates of {inputs.family.parameters[position]} have no constant, so the fit would be forced "
                "through the origin. Add a column of ones, as statsmodels' add_constant(exog) does, or use "
                "from_formula. If no constant is meant, pass hasconst=False."
            )
    if inputs.modes is not None:
        refuse_doubtful_modes(inputs.family, inputs.modes, inputs.response, are_declared=bool(family.modes))


def _refuse_events_as_covariate(response: Response, design: Design, needs_constant: bool) -> None:
    """Refuse ``Weibull(time, event)``, which in lifelines gives the events, and here gives a covariate."""
    for name, column in zip(design.headers or design.names, design.matrix.T, strict=True):
        is_named = header_of(name) is not Header.OTHER
        is_alone = needs_constant and len(design.names) == 1
        status = read_status(name if is_named else "status", pd.Series(column)) if is_named or is_alone else None
        if status is not None:
            time, event = response.names["time"], status.event("event" if name in ("x1", "0") else name)
            raise DataError(
                "The second argument holds covariates, and every time would count as a failure. If "
                f"{status.survived[0]} in it marks a survivor, pass one response instead: cs.Surv({time}, {event}). If "
                f"every unit did fail, pass cs.Surv({time}, 1), and covariates with a column of ones."
            )


@quiet
def from_frame(
    family: Family,
    formula: str,
    data: object,
    namespace: Mapping[str, object],
    *,
    groups: str | ArrayLike | None,
    weights: str | ArrayLike | None,
    modes: str | ArrayLike | None,
    steps: object,
    ancillary: Mapping[str, str] | None,
    subset: object,
    missing: str,
    scheme: object,
    ignore: object,
) -> Inputs:
    """Read the arguments of `from_formula`."""
    profiles = None if steps is None else Steps.read(steps, groups)
    bound = bind_formula(
        formula,
        data if profiles is None else profiles.added_to(data),
        namespace,
        ancillary=_read_ancillary(ancillary),
        extras={"groups": groups, "weights": weights, "modes": modes},
        subset=subset,
        missing=missing,
        scheme=scheme,
        ignore=ignore,
    )
    columns = {role: column.copy() for role, column in bound.extras.items()}
    inputs = Inputs(
        family,
        bound.response,
        designs={},
        groups=columns.get("groups"),
        weights=to_floats(columns["weights"], "weights") if "weights" in columns else None,
        weights_name=weights if isinstance(weights, str) else None,
        kept=bound.kept,
        formula=bound.formula,
        modes=columns.get("modes"),
        steps=profiles and profiles.used_by(bound.formula),
    )
    inputs, doubts = with_right_sides(inputs, family)
    refuse_doubts(doubts)
    if inputs.modes is not None:
        refuse_doubtful_modes(inputs.family, inputs.modes, inputs.response, are_declared=bool(family.modes))
    return inputs


@quiet
def with_right_sides(inputs: Inputs, family: Family) -> tuple[Inputs, list[str]]:
    """Evaluate the formula of some inputs for the family of a model class. Its doubts are returned too."""
    assert inputs.formula is not None
    family, codes = with_modes(family, inputs.modes, inputs.response)
    if inputs.steps is None:
        covariates = inputs.formula.fit_right_sides(family)
    else:
        family, covariates = inputs.steps.fit_right_sides(inputs.formula, family, inputs.groups)
    designs = _by_position(family, covariates.designs, inputs.response)
    completed = replace(inputs, family=family, designs=designs, clusters=covariates.clusters, mode_codes=codes)
    return completed, covariates.doubts
