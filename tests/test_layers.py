"""Imports run one way, no folder reads another's private names, heavy libraries load late, and all is shipped."""

import ast
import configparser
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "censreg"
#: A folder imports from earlier lines alone. Those on one line do not know each other, unless an order is given.
LAYERS = [
    ["errors"],
    ["arguments", "limits", "files", "moved", "progress"],
    ["datasets"],
    ["numerics"],
    ["counts"],
    ["families", "schemes"],
    ["data"],
    ["likelihood"],
    ["inference"],
    ["prediction"],
    ["bayes"],
    ["empirical", "checks", "planning", "losses", "priors"],
    ["model"],
    ["studies"],
    ["plots"],
    ["reading", "saving"],
    ["report"],
    ["cli"],
    ["__main__"],
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
#: What a thin call may import, inside the function, from a later layer: it plots, saves, loads, pickles or reports.
THIN_CALLS = ("censreg.plots", "censreg.saving", "censreg.report", "censreg.model.report")


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {module_name(path): path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in SOURCES.items()}


def folder(module):
    return module.split(".")[1]


class Import(NamedTuple):
    module: str
    name: str
    in_function: bool


def imports(node, in_function=False):
    """Every import in a file, those for type checking included."""
    if isinstance(node, ast.Import):
        yield from (Import(alias.name, "", in_function) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        for alias in node.names:
            whole = f"{node.module}.{alias.name}"
            yield Import(whole, "", in_function) if whole in SOURCES else Import(node.module, alias.name, in_function)
    for child in ast.iter_child_nodes(node):
        yield from imports(child, in_function or isinstance(node, ast.FunctionDef))


def own_imports(module):
    """The imports of the package's own modules, other than thin calls to a later layer."""
    for found in imports(TREES[module]):
        if found.module in SOURCES:
            later = LEVEL[folder(found.module)] > LEVEL[folder(module)]
            if not (later and found.in_function and found.module.startswith(THIN_CALLS)):
                yield found


def test_imports_point_down():
    wrong = [
        (module, found.module)
        for module in SOURCES
        for found in own_imports(module)
        if folder(found.module) != folder(module) and LEVEL[folder(found.module)] >= LEVEL[folder(module)]
    ]
    assert wrong == []


def test_no_files_import_each_other_in_a_circle():
    graph = {module: {found.module for found in own_imports(module)} - {module} for module in SOURCES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


@pytest.mark.parametrize(("library", "first_to_know"), [("statsmodels", "model"), ("patsy", "data")])
def test_the_numerics_know_no_face(library, first_to_know):
    knowing = {folder(module) for module, tree in TREES.items() for x in imports(tree) if x.module.startswith(library)}
    assert {name for name in knowing if LEVEL[name] < LEVEL["model"]} <= {first_to_know}


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_folder_reads_the_private_names_of_another():
    defined, read = defaultdict(set), set()
    for module, tree in TREES.items():
        own = folder(module)
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[own].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[own].add(node.id)
            elif isinstance(node, ast.Attribute) and is_private(node.attr):
                on_self = isinstance(node.value, ast.Name) and node.value.id == "self"
                if on_self and isinstance(node.ctx, ast.Store):
                    defined[own].add(node.attr)
                else:
                    read.add((module, node.attr))
        read |= {(module, x.name) for x in imports(tree) if x.module in SOURCES and is_private(x.name)}
    ours = set().union(*defined.values())
    # The migrations read what old pickles stored, whatever it was called.
    current = [(module, name) for module, name in read if not module.startswith("censreg.saving.format_1")]
    assert sorted((module, name) for module, name in current if name in ours - defined[folder(module)]) == []


@pytest.mark.slow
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
    packages = {".".join(path.parent.relative_to(ROOT).parts) for path in SOURCES.values()}
    assert set(config["options"]["packages"].split()) == packages | {"censreg._data"}
