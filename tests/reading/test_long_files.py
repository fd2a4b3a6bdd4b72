"""A long file is parsed by pandas. Each is read here line by line too, and the two must agree in everything."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import censreg as cs
from censreg.reading import bulk, table

ROWS = 1950
MIDDLE = 1200


def rows_of(delimiter=",", decimal=".", digits=None):
    rng = np.random.default_rng(0)
    times = [repr(x) if digits is None else f"{x:.{digits}f}" for x in rng.uniform(1, 999, ROWS).tolist()]
    columns = [x.replace(".", decimal) for x in times], rng.integers(0, 2, ROWS), rng.choice(["A", "Bb"], ROWS)
    return [delimiter.join(map(str, row)) for row in [("time", "event", "lot"), *zip(*columns, strict=True)]]


def outcome(path, **options):
    """The frame with its lines and warnings, or the error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return table.TableFile(path, **options).read(), [str(warning.message) for warning in caught]
        except cs.DataError as error:
            return None, str(error)


def both_ways(path, content, **options):
    """Return the frame, and whether pandas did parse it."""
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    parsed = []

    def spy(*arguments):
        parsed.append(bulk.table_in_bulk(*arguments))
        return parsed[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bulk, "_BYTES_AT_A_TIME", 5000)
        patch.setattr(table, "table_in_bulk", spy)
        frame, said = outcome(path, **options)
        patch.setattr(table, "table_in_bulk", lambda *arguments: None)
        expected, expected_said = outcome(path, **options)
    assert said == expected_said
    if expected is not None:
        pd.testing.assert_frame_equal(frame, expected, check_exact=True)
    return frame, parsed != [None]


def with_line(line, rows=None, place=MIDDLE):
    rows = rows or rows_of()
    return "\n".join([*rows[:place], line, *rows[place:]]) + "\n"


SERIAL = [f"{f'SN{line:04}' if line else 'unit'},{row}" for line, row in enumerate(rows_of())]
REGULAR = {
    "plain": "\n".join(rows_of()),
    "Windows": "\ufeff" + "\r\n".join(rows_of()) + "\r\n\r\n",
    "old Mac": "\r".join(rows_of()),
    "UTF-16": "\n".join(rows_of("\t")).encode("utf-16"),
    "a code page": with_line("1.5,1,Köln").encode("cp1252"),
    "decimal commas": "sep=;\n" + "\n".join(rows_of(";", ",")),
    "spaces": "\n".join(rows_of("   ")),
    "three decimals": "\n".join(rows_of(digits=3)),
    "three decimals, in doubt": "\n".join(rows_of("\t", digits=3)),
    "thousands far down": with_line("5;1.000;A", rows_of(";", ",")),
    "thousands alone": with_line("1.000;1;A", rows_of(";", digits=0)),
    "title, units and total": "Bench 2\n\n" + with_line("h,,", place=1) + "Total,700,\n",
    "double spacing": "\n\n".join(rows_of()),
    "one column": "\n".join(row.split(",")[0] for row in rows_of()),
    "a delimiter at each end": "\n".join(f"{row}," for row in rows_of()),
    "quotes": with_line('"1,200.5",1,"A, or B"'),
    **{
        f"a line {line!r}": with_line(line) for line in ["", ",,", "NA,NA,NA", "5.5", "-,1, A ", "5.5,yes,A", "40+,0,A"]
    },
    **{
        f"serial numbers, then {cell!r}": with_line(f"{cell},1.5,1,A", SERIAL)
        for cell in ["X 7", "NA", "12", "é1", "S1 "]
    },
    "mixed marks": with_line("1.5;1;A", rows_of(";", ",")),
}
IRREGULAR = ["# a remark", "#remark", "time,event,lot", "1.5,1,A,7", '1.5,1,"A\nB"', '1.5,1,"A', "```"]


@pytest.mark.parametrize("name", REGULAR)
def test_regular_files_are_parsed_in_bulk(name, tmp_path):
    _, was_parsed = both_ways(tmp_path / "long.csv", REGULAR[name])
    assert was_parsed


@pytest.mark.parametrize("line", IRREGULAR)
def test_an_odd_line_sends_the_file_to_be_read_by_hand(line, tmp_path):
    _, was_parsed = both_ways(tmp_path / "long.csv", with_line(line))
    assert not was_parsed


def test_a_long_line_is_noticed_at_the_start_of_any_chunk(tmp_path):
    rows = rows_of()
    ends = np.cumsum([len(row) + 1 for row in rows[1:]])
    place = 0
    while place < MIDDLE:
        place = int(np.searchsorted(ends, (ends[place - 1] if place else 0) + 5000, side="right")) + 1
    for shift in (0, 1, 2):
        assert both_ways(tmp_path / "long.csv", with_line("1.5,1,A,,7", place=place + shift))[0] is None


def test_numbers_keep_every_digit(tmp_path):
    frame, _ = both_ways(tmp_path / "long.csv", REGULAR["plain"])
    assert frame["time"].tolist() == np.random.default_rng(0).uniform(1, 999, ROWS).tolist()
    assert frame.index.tolist() == list(range(2, ROWS + 2))


def test_marked_times_in_a_long_file(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("Hours\n" + "".join(f"{1 + row % 70}{'+' * (row % 4 == 0)}\n" for row in range(2000)))
    data = cs.read_life_data(path)
    assert (data.failures, data.survivors) == (1500, 500)


CELLS = ["", "NA", "n/a", "none", "1", "-2", "+3", "1e3", "1.250", "1,250", "1,5", "2.5", "1 000", "inf", "nan", "TRUE"]
CELLS += [
    "x",
    " x",
    "x ",
    '"x"',
    '"2.5"',
    "#N/A",
    "#1",
    "\u00a05",
    "\u22124",
    "5%",
    "0x1F",
    "1_0",
    "1d2",
    "9" * 20,
    '"',
]


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from(CELLS), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]),
    st.sampled_from([None, 0, 3]),
    st.sampled_from([1, 400, MIDDLE, ROWS - 3, ROWS + 1]),
    st.sampled_from([None, None, ".", ","]),
)
def test_any_line_anywhere(tmp_path_factory, cells, marks, digits, place, decimal):
    assume(marks[0] != "\t" or "" not in cells)  # a lone line of words and tabs is not lined up in bulk
    content = with_line(marks[0].join(cells), rows_of(*marks, digits), place)
    frame, _ = both_ways(tmp_path_factory.getbasetemp() / "any.csv", content, decimal=decimal)
    assert frame is None or len(frame) >= ROWS - 1
