"""Set the recomputed tables beside the printed ones, and judge each entry."""

from __future__ import annotations

import os
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from censreg.arguments import one_of, whole_number
from censreg.files import write_atomically
from censreg.numerics import Seed
from censreg.studies.papers import eb, ep, gpd, pareto
from censreg.studies.runner import run_cells

_PAPERS = {"gpd": gpd, "ep": ep, "eb": eb, "pareto": pareto}
_COLUMNS = ["paper", "table", "entry", "printed", "recomputed", "error", "verdict", "note"]


def reproduce(
    paper: str | None = None,
    *,
    reps: int | None = None,
    out: str | os.PathLike[str] | None = None,
    n_jobs: int | None = -1,
    rng: Seed = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Recompute the tables of the papers that censreg implements, and compare them with the printed ones.

    Parameters
    ----------
    paper : {"gpd", "ep", "eb", "pareto"}, optional
        By default, all four.
    reps : int, optional
        Replicates of each simulation; by default, the paper's own number.
    out : path, optional
        A folder that gets one CSV file for each table.
    n_jobs, rng, progress
        As in `study`.

    Returns
    -------
    DataFrame
        A row for each entry: `paper`, `table`, `entry`, `printed`, `recomputed`, its Monte Carlo `error`, a `note`,
        and the `verdict`: "agrees", "within noise", "misprint", "does not follow", "not printed" or, with very few
        replicates, "too few estimates".
    """
    names = list(_PAPERS) if paper is None else [one_of("paper", paper, _PAPERS)]
    reps = None if reps is None else whole_number("reps", reps, 10)
    if out is not None:
        Path(out).mkdir(parents=True, exist_ok=True)
    run, frames = partial(run_cells, rng=rng, n_jobs=n_jobs, checkpoint=None, progress=progress), []
    for name in names:
        module = _PAPERS[name]
        entries = pd.DataFrame(map(asdict, module.entries(run, reps or module.REPS))).sort_values(
            "table", kind="stable"
        )
        printed = pd.read_csv(Path(__file__).parent / "printed" / f"{name}.csv")
        entries = entries.merge(printed, how="left", on=["table", "entry"], validate="one_to_one")
        frames.append(entries.assign(paper=name, verdict=judge(entries, (reps or module.REPS) / module.REPS))[_COLUMNS])
        if out is not None:
            for table, rows in frames[-1].groupby("table"):
                write_atomically(Path(out) / f"{name}_table_{table}.csv", rows.to_csv(index=False, lineterminator="\n"))
    return pd.concat(frames, ignore_index=True)


def judge(entries: pd.DataFrame, reps_ratio: float) -> np.ndarray:
    """Give each entry its verdict; `reps_ratio` is our number of replicates over the paper's."""
    gap = (entries["printed"] - entries["recomputed"]).abs()
    exact = entries["error"] == 0
    # Both simulations have noise. Five errors, because a paper has hundreds of entries, many with heavy tails.
    noise = np.fmin(5 * entries["error"] * np.sqrt(1 + reps_ratio), entries["most_noise"] * entries["printed"].abs())
    close = entries["error"].notna() & (gap <= entries["slack"] + noise)
    isolated = exact & (close.groupby([entries["table"], entries["kind"]]).transform("mean") >= 0.9)
    return np.select(
        [
            entries["printed"].isna(),
            entries["printed"] <= entries["floor"],
            close & exact,
            close,
            isolated,
            entries["error"].isna() & ~np.isinf(entries["recomputed"]),
        ],
        ["not printed", "misprint", "agrees", "within noise", "misprint", "too few estimates"],
        "does not follow",
    )
