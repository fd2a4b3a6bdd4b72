"""Run the examples of the README and the manual, and check their links."""

import re
import shlex
import warnings
from pathlib import Path

import pytest
from matplotlib import pyplot

from censreg import CensregWarning
from censreg.cli import main
from censreg.limits import LIMITS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "CONTRIBUTING.md"]
SLOW_PAGES = (
    "accelerated",
    "bayes",
    "command-line",
    "forecasts",
    "modes",
    "papers",
    "planning",
    "populations",
    "reports",
    "stress-strength",
)


def examples(page):
    return re.findall(r"^```(python|bash)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] if page.stem in SLOW_PAGES else [])
        for page in PAGES
        if examples(page)
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CensregWarning)  # some examples are about a warning
        for language, code in examples(page):
            if language == "python":
                exec(compile(code, page.name, "exec"), namespace)
                continue
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("censreg "):
                    assert not main(shlex.split(line, comments=True)[1:]), line
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)
    targets = re.findall(r"\]\((?!http)([^)#\s]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


def test_limits_are_stated():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name, limit in LIMITS.items() if f"| {name} | {limit:,} |" not in text] == []
