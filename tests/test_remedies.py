import shlex

import pytest

from censreg.errors import Remedy, on_command_line


@pytest.mark.parametrize(
    ("remedy", "python", "command"),
    [
        (Remedy(missing="drop"), "missing='drop'", "--missing drop"),
        (Remedy(method="profile"), "method='profile'", "--interval profile"),
        (Remedy(fixed=...), "fixed=", "--fixed"),
        (Remedy(fixed={"shape": ...}), "fixed={'shape': ...}", "--fixed shape=VALUE"),
        (Remedy(ancillary={"c": "~ g"}), "ancillary={'c': '~ g'}", "--ancillary 'c ~ g'"),
        (Remedy(status="f/s", failed=-1), "status='f/s', failed=-1", "--status 'f/s' --failed=-1"),
        (Remedy(ignore=["a", "b"]), "ignore=['a', 'b']", "--ignore 'a,b'"),
        (Remedy(ignore=["a,b", "c"]), "ignore=['a,b', 'c']", "--ignore 'a,b' --ignore c"),
        (Remedy(ignore=True, trusted=True), "ignore=True, trusted=True", "--ignore all --trusted"),
        (Remedy(cumulative=False), "cumulative=False", "--no-cumulative"),
    ],
)
def test_a_remedy_is_spelt_for_its_reader(remedy, python, command):
    with on_command_line():
        assert f"{remedy}" == command
    assert f"{remedy}" == python


@pytest.mark.parametrize("label", ["it's $HOME", 'say "no"', "`id`", "a;b", "*", "é", ""])
def test_a_label_is_quoted_for_the_shell(label):
    with on_command_line():
        spelling = str(Remedy(failed=label))
    assert shlex.split(spelling) == ["--failed", label]
    assert spelling.startswith("--failed '")
