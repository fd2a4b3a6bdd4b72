import pytest

import censreg as cs


@pytest.mark.parametrize(
    ("name", "rows", "units"),
    [
        ("capacitors", 32, 64),
        ("exp_pareto_binomial", 14, 20),
        ("fluid_progressive", 8, 19),
        ("generator_fans", 70, 70),
        ("insulating_fluid", 41, 41),
        ("pareto_hybrid", 15, 25),
    ],
)
def test_each_data_set_fits_with_its_own_formula(name, rows, units):
    frame = cs.datasets.load(name)
    assert len(frame) == rows
    assert cs.Weibull.from_formula(frame.attrs["formula"], frame).fit().nobs == units


def test_the_listing_credits_sources_and_marks_simulated_data():
    listing = cs.datasets.available()
    assert len(listing) == 6
    assert listing.source.str.len().min() > 20
    assert set(listing.index[listing.simulated]) == {"exp_pareto_binomial", "pareto_hybrid"}


def test_each_load_is_fresh():
    first = cs.datasets.load("fluid_progressive")
    first["time"] = 0.0
    assert cs.datasets.load("fluid_progressive").time[0] == 0.19


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(cs.DataError, match="fluid_progressive"):
        cs.datasets.load("fluid")
