import json
import shlex
from pathlib import Path

import pytest

from censreg.cli import main


class Shell:
    """Runs commands in this process, in an empty folder; `err` is what the last one wrote to stderr."""

    def __init__(self, capsys):
        self.capsys, self.err = capsys, ""

    def run(self, line, status=0):
        code = main(shlex.split(line))
        out, self.err = self.capsys.readouterr()
        assert code == status, self.err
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
