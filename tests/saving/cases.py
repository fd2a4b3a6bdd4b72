"""Data and functions that the tests of saving share."""

import pandas as pd

D = pd.DataFrame(
    {
        "t": [5, 8, 12, 20, 7, 15, 22, 30],
        "e": [1, 1, 1, 0, 1, 1, 1, 0],
        "x": [0, 1, 2, 3, 1, 0, 3, 2],
        "g": list("AAAABBBB"),
        "oven temp": [0.3, 0.5, 0.1, 0.4, 0.9, 0.2, 0.6, 0.7],
    }
)
NEW = pd.DataFrame({"x": [0.5, 2.5], "g": ["B", "A"], "oven temp": [0.2, 0.8]})


def arrhenius(celsius):
    return 11605 / (celsius + 273.15)
