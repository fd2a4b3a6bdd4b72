import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # inherited by the parallel test workers, which fill the cores
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(autouse=True)
def _repeatable_entropy(monkeypatch):
    """Give calls without `rng` seeds that differ within a test but not between runs, so that none fails by chance."""
    seeds, default_rng = np.random.SeedSequence(0), np.random.default_rng

    def seeded(seed=None):
        return default_rng(seeds.spawn(1)[0] if seed is None else seed)

    monkeypatch.setattr(np.random, "default_rng", seeded)


@pytest.fixture(scope="session")
def outside():
    """Read a CSV file of published data that may not be redistributed with the project."""

    def read(name):
        if not (SHARED / name).exists():
            pytest.skip(f"needs ../shared/{name}, which is not part of the project")
        return pd.read_csv(SHARED / name)

    return read
