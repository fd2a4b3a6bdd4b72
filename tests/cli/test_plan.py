from pathlib import Path

import pytest

PLAN = "--family exponential --params scale=100"


def test_evaluate(shell):
    plan = shell.json(f"plan {PLAN} --scheme type-ii --n 5 --failures 4")
    assert plan["table"]["scale"]["se"] == pytest.approx(100 / 4**0.5)
    assert float(plan["facts"]["Expected duration"]) == pytest.approx(100 * (1 / 5 + 1 / 4 + 1 / 3 + 1 / 2), rel=1e-4)
    known = shell.json("plan --family weibull --params shape=2,scale=100 --known shape --removals '0*3, 1'")
    assert known["table"]["scale"]["se"] == pytest.approx(100 / 2 / 4**0.5)


@pytest.mark.slow
def test_optimize_size_and_frontier(shell):
    # Exponential precision depends on the failures alone, so the quickest plan keeps every unit to the end.
    assert shell.json(f"plan {PLAN} --n 6 --failures 2-3")["settings"] == {"removals": [0, 0, 3]}
    assert shell.json(f"plan {PLAN} --relative-se 0.21 --which mean")["settings"] == {"n": 23}
    plans = shell.json(f"plan frontier {PLAN} --n 4 --failures 1,4 --plot p.pdf")["plans"]
    assert [plan["relative_se"] for plan in plans] == pytest.approx([1, 0.5])
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")


def test_options_of_another_question_are_refused(shell):
    assert "--budget has no meaning" in shell.error(f"plan {PLAN} --scheme complete --n 5 --budget 3")
    assert "--failures" in shell.error(f"plan {PLAN} --n 5")
    assert "limit" in shell.error(f"plan {PLAN} --n 5-99999999999 --failures 2")
