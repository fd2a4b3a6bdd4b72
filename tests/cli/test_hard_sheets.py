"""Made-up sheets of many kinds, and published ones, give the right counts: at once, or after their one message."""

import html
import re
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
SHEETS = Path(__file__).with_name("sheets")

#: For each file: the options that its message offers, the failures and survivors, and the Weibull shape and scale.
MADE_UP = {
    "bare_total": ([], 4, 0, (2.76805, 385.013)),
    "bent_arrhenius": (["--ignore temp"], 77, 3, None),
    "binned": ([], 126, 0, None),
    "dates_missing": (["--skip '4,5'", "--as-of 2026-06-30"], 1, 1, None),
    "day_numbers": (["--time failure_date"], 3, 1, None),
    "dead_on_arrival": (["--skip '2,3,4'"], 4, 3, None),
    "durations": (["--ignore volts"], 3, 1, (0.760765, 30.2590)),
    "frequencies": ([], 26, 1630, (2.65558, 31.2270)),
    "rare_mode": ([], 43, 117, None),
    "readouts": ([], 26, 205, (1.18279, 12076.2)),
    "repair_log": (["--skip '3,4,5,7,8,9,11,12'"], 3, 0, None),
    "right_truncated": (["--cutoff truntime"], 19, 0, (1.02839, 18.1820)),
    "runouts_unmarked": (["--runout 2000000", "--ignore stress"], 7, 5, None),
    "subtotals": (["--ignore lot"], 4, 0, (2.76805, 385.013)),
    "summary_rows": ([], 4, 0, (2.76805, 385.013)),
    "symbol_in_header": (["--ignore 'load_f_[kn]'"], 4, 2, (0.956479, 400304)),
    "time_to_state": (["--ignore voltage"], 9, 3, (1.22974, 1079.00)),
    "truncation_age": (["--entry truncation_age"], 6, 4, (2.06328, 34.4679)),
    "two_suppliers": (["--ignore supplier"], 41, 9, None),
    "units_in_cells": (["--ignore temp"], 3, 1, (2.02994, 427.296)),
    "warranty_all_row": ([], 24, 3276, (1.43271, 62.3805)),
    "warranty_blank_zeros": (["--watched 4"], 22, 4478, None),
    "warranty_cumulative": (["--cumulative"], 24, 3276, (1.43271, 62.3805)),
    "warranty_expired": ([], 1414, 60386, (1.37955, 140.176)),
    "warranty_numbered": ([], 36, 2414, (1.48482, 36.0369)),
    "warranty_template": ([], 24, 3276, (1.43271, 62.3805)),
    "warranty_thousands": ([], 24, 3026, (1.37717, 69.8013)),
    "warranty_transposed": ([], 36, 2414, (1.48482, 36.0369)),
    "warranty_two_headers": ([], 36, 2414, (1.48482, 36.0369)),
    "weak_share": ([], 8, 900, None),
}


def fit_after_the_message(shell, path, options, family="weibull"):
    command = f"fit '{path}' --family {family} --interval log"
    if options:
        message = shell.error(command)
        assert [option for option in options if option not in message] == []
    return shell.json(" ".join([command, *options]))


@pytest.mark.parametrize("name", sorted(path.stem for path in SHEETS.iterdir()))
def test_made_up_sheets(shell, name):
    options, failures, survivors, params = MADE_UP[name]
    fit = fit_after_the_message(shell, SHEETS / f"{name}.csv", options)
    assert (fit["reading"]["failures"], fit["reading"]["survivors"]) == (failures, survivors)
    assert params is None or tuple(fit["params"].values()) == pytest.approx(params, rel=1e-5)


def test_run_outs_steepen_an_s_n_curve(shell):
    options = "--family weibull --formula '~ log(stress)' --interval log"
    assert "--runout 2000000" in shell.error(f"fit {SHEETS}/runouts_unmarked.csv {options}")
    fit = shell.json(f"fit {SHEETS}/runouts_unmarked.csv {options} --runout 2e6")
    assert fit["params"]["log(stress)"] == pytest.approx(-19.2164, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "horizon", "expected"), [("warranty_expired", 12, 632.548), ("warranty_two_headers", 1, 26.904)]
)
def test_a_warranty_table_is_forecast_as_it_stands(shell, name, horizon, expected):
    (row,) = shell.json(f"forecast {SHEETS}/{name}.csv --horizon {horizon}")["forecast"]
    assert row["expected"] == pytest.approx(expected, rel=2e-5)


DATES = "Serial,Site,Sold,Returned / A,N,2026-03-01,2026-03-15 / B,S,2026-03-01, / C,N,2026-03-15,2026-03-22"


def test_a_list_of_dates_is_fitted_as_it_stands(shell):
    shell.write(DATES)
    message = shell.error("fit t.csv --family exponential")
    assert "--as-of" in message
    assert "--ignore site" in message
    fit = shell.json("fit t.csv --family exponential --as-of 2026-03-29 --unit weeks --ignore site")
    assert fit["params"] == pytest.approx({"scale": (2 + 4 + 1) / 2})


def test_a_report_of_field_records_names_their_unit_and_repeats_itself(shell):
    first = shell.run(f"report {SHEETS}/warranty_expired.csv --horizon 12 --out page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert "632.5 failures are expected in a further 12 months, within the warranty" in " ".join(first.split())
    assert shell.run(html.unescape(re.search("<pre>censreg (.*)</pre>", page)[1])) == first


def test_every_column_of_the_units_at_risk_is_accounted_for(shell):
    shell.write("time,event / 10,1 / 30,0")
    shell.write("Ships in,Age,Qty / Jul 2026,0,100 / Aug 2026,0,50", "fleet.csv")
    forecast = "forecast t.csv --family exponential --at-risk fleet.csv --horizon 5"
    assert "--ignore ships_in" in shell.error(forecast)
    assert shell.json(f"{forecast} --ignore ships_in")["units"] == 150


#: Published files of unusual kinds: the options offered, and the failures and survivors.
PUBLISHED = {
    "aids_transfusion": (["--cutoff truncation", "--ignore 'infected,adult'"], 295, 0),
    "device_a": (["--formula '~ celsius'"], 33, 132),
    "gaver_pumps": (
        ["--formula 'Progressive(exposure_khours / np.maximum(failures, 1), failures == 0, failures) ~ 1'"],
        75,
        0,
    ),
    "joint_progressive": (["--ignore sample"], 15, 36),
    "minitab_compressors": ([], 69, 11931),
    "one_shot_fan": (["--inspected once", "--formula '~ celsius'"], 48, 42),
    "proschan_aircon": (["--ignore 'aircraft,order'"], 213, 0),
    "turbine_wheels": (["--inspected once"], 106, 326),
}


@pytest.mark.outside
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_sheets(shell, outside, name):
    outside(f"data/{name}.csv").to_csv("t.csv", index=False)
    options, *counts = PUBLISHED[name]
    family = (
        "weibull"
        if name == "turbine_wheels"
        else "weibull --fixed scale=5"
        if name == "aids_transfusion"
        else "exponential"
    )
    fit = fit_after_the_message(shell, "t.csv", options, family)
    assert [fit["reading"]["failures"], fit["reading"]["survivors"]] == counts
    if name == "turbine_wheels":
        assert fit["params"] == pytest.approx({"shape": 2.17578, "scale": 4677.72}, rel=1e-5)
    if name == "one_shot_fan":
        assert (fit["params"]["celsius"], fit["llf"]) == pytest.approx((-0.0473397, -53.61142), rel=1e-5)


def test_binned_times_are_sent_to_intervals(shell):
    fit = f"fit {SHEETS}/binned.csv --family shifted-weibull --interval log"
    assert "Interval(time - 5, time + 5)" in shell.error(fit)
    assert shell.json(f"{fit} --formula 'Interval(time - 5, time + 5) ~ 1'")["reading"]["failures"] == 126
