import json
import re
import shlex
from pathlib import Path

import pytest

from censreg.cli import main

_ARGUMENTS = (
    "encoding|delimiter|decimal|sheet|header_line|skip|keep|ignore|formula|time|status|failed|weights|groups|missing|modes?"
    "|cutoff|entry|steps|runout|inspected|cumulative|as_of|order|shipped|ages|warranty|watched|subset|scheme|fixed|ancillary"
    "|cov_type|cov_kwds|method|which|at|age|exog|at_risk|horizon|alpha|side|reps|rng|draws|prior|prior_shape|hyperparams"
    "|loss|approximation|trusted|model|namespace|criterion|costs|life|test_time|group_size|relative_se|stage"
)
_CALLS = (
    r"fit\w*|\w*bayes|conf_int|lower_bound|predict\w*|get_\w+|evaluate|estimate|study|forecast|bootstrap|sample|summary"
    r"|read_\w+|write_table|Absolute|Squared"
)
#: A response or a plan, such as Surv(time, event, cutoff=c), is written the same on the command line.
_IN_A_FORMULA = re.compile(r"\b[A-Z]\w+\((?:[^()]|\([^()]*\))+\)|group_size=\d")


def python_in(text):
    """List the arguments and the calls of Python that a text names."""
    return re.findall(rf"(?<![\w-])(?:(?:{_ARGUMENTS})=(?!=)|(?:{_CALLS})\()", _IN_A_FORMULA.sub("", text))


class Shell:
    """Runs commands in this process, in an empty folder; `err` is what the last one wrote to stderr."""

    def __init__(self, capsys):
        self.capsys, self.err = capsys, ""

    def run(self, line, status=0):
        code = main(shlex.split(line))
        out, self.err = self.capsys.readouterr()
        assert code == status, self.err
        assert python_in(" ".join((out + self.err).split())) == []
        assert all(line.startswith("censreg: ") for line in self.err.splitlines())
        return out

    def json(self, line):
        return json.loads(self.run(f"{line} --json"), parse_constant=pytest.fail)

    def error(self, line, status=1):
        assert self.run(line, status) == ""
        (message,) = (line for line in self.err.splitlines() if line.startswith("censreg: error: "))
        assert "Unexpected" not in message
        return message

    def write(self, text, name="t.csv"):
        Path(name).write_text(text.replace(" / ", "\n"), encoding="utf-8")


@pytest.fixture
def shell(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Shell(capsys)
