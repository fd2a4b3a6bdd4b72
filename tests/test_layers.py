"""Imports run one way, heavy libraries load late, and every package is shipped."""

import ast
import configparser
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"errors", "arguments", "limits", "numerics", "counts", "files", "datasets"},
    {"families", "schemes"},
    {"likelihood"},
    {"model"},
    {"checks", "bayes"},
    {"losses", "priors", "empirical"},
    {"planning", "studies"},
    {"plots", "reading", "saving"},
    {"cli"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
SOURCES = [path for path in sorted((ROOT / "censreg").rglob("*.py")) if path != ROOT / "censreg" / "__init__.py"]


def imported(path):
    """Modules imported when the file is: not those inside functions, nor those for type checking alone."""
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down():
    wrong = []
    for path in SOURCES:
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for name in imported(path):
            top, other, *_ = (*name.split("."), "")
            sibling_allowed = other == own or LEVEL[own] == 0
            if top == "censreg" and other in LEVEL and LEVEL[other] > LEVEL[own] - (not sibling_allowed):
                wrong.append((own, name))
            if LEVEL[own] <= 2 and top in ("statsmodels", "patsy", "matplotlib"):
                wrong.append((own, name))
    assert wrong == []


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import censreg, censreg.cli", ["numpy", "pandas"]),
        (
            "import censreg as cs; cs.Weibull([1, 2, 4]).fit().bayes().summary()",
            ["matplotlib", "emcee", "joblib", "tqdm"],
        ),
    ],
)
def test_heavy_libraries_load_when_needed(code, absent):
    program = f"{code}; import sys; print([name for name in {absent} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True).stdout == "[]\n"


def test_every_package_is_shipped():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    packages = {".".join(path.parent.relative_to(ROOT).parts) for path in SOURCES}
    assert set(config["options"]["packages"].split()) == packages | {"censreg._data"}
