from pathlib import Path

import pandas as pd
import pytest


@pytest.mark.slow
def test_a_paper_as_json_files_plot_and_text(shell):
    command = "reproduce Pareto --reps 10 --jobs 1"
    entries = pd.DataFrame(shell.json(f"{command} --out tables --plot p.png")["entries"])
    written = pd.concat(pd.read_csv(path) for path in sorted(Path("tables").iterdir()))
    assert set(entries["table"]) == {1, 2, 3, 4}
    assert written["recomputed"].tolist() == pytest.approx(entries["recomputed"].astype(float).tolist(), nan_ok=True)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    text = shell.run(command)
    assert all(entry in text for entry in entries["entry"])
    order = ["too few estimates", "Legend", "Computer Applications 178(4)", "table 1: root mean squared error"]
    assert sorted(order, key=text.index) == order


def test_errors(shell):
    assert "'gpd'" in shell.error("reproduce fifth")
    assert "--jobs" in shell.error("reproduce gpd --jobs 0")
