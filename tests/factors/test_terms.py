import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tariff import Bands, DataError, Levels, Linear


def levels_of(term, values):
    coded = term._encode(pd.Series(values))
    return [coded.levels[code] if code >= 0 else None for code in coded.codes]


@pytest.mark.parametrize(
    ("values", "order"),
    [
        ([10, 2, -1], ["-1", "2", "10"]),
        ([1000, 2, -100_000], ["-100000", "2", "1000"]),
        (["B10", "B2", "a"], ["a", "B2", "B10"]),
        (["1", "01", "", None], ["01", "1", "(missing)"]),
        ([1, 1.0, "1", 1.5], ["1", "1.5"]),
        (pd.Categorical(["low", "high"], ["low", "high"], ordered=True), ["low", "high"]),
        (pd.Categorical(["low", "high"], ["low", "high"]), ["high", "low"]),
        (pd.to_datetime(["2024-10-01", "2024-02-01"]), ["2024-02-01", "2024-10-01"]),
        (np.array([0.1, 0.7], "float32"), ["0.1", "0.7"]),
        (np.array([-100, 20], "int8"), ["-100", "20"]),
        (np.array([250, 255], "uint8"), ["250", "255"]),
    ],
)
def test_levels_come_in_their_natural_order(values, order):
    assert Levels("x")._encode(pd.Series(values)).compact().levels.tolist() == order


def test_bands_are_closed_on_the_left_and_open_above():
    found = levels_of(Bands("x", [18, 25]), [17.9, 18, 24.99, 25, 1e9, np.nan, np.inf])
    assert found == [None, "[18, 25)", "[18, 25)", "[25, inf)", "[25, inf)", "(missing)", None]


def test_a_float32_on_an_edge_is_in_the_band_that_starts_there():
    assert levels_of(Bands("x", [0, 0.7]), np.array([0.7], "float32")) == ["[0.7, inf)"]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.integers(-600, 600), min_size=1, max_size=140, unique=True),
    st.lists(st.integers(-128, 127), min_size=1),
    st.sampled_from(["int8", "int64", "float64", "Int16", "str"]),
)
def test_bands_agree_with_numpy_in_every_type(halves, values, dtype):
    edges = np.sort(halves) / 2
    codes = Bands("x", edges)._encode(pd.Series(values).astype(dtype)).codes
    assert codes.tolist() == (np.digitize(values, edges) - 1).tolist()


@pytest.mark.parametrize("edges", [[], [2, 1], [1, 1], [np.nan], "18", ["a"], 5])
def test_edges_must_rise(edges):
    with pytest.raises(DataError, match="rising order"):
        Bands("x", edges)


def test_dates_are_not_taken_for_numbers():
    with pytest.raises(DataError, match="real numbers are needed"):
        Linear("x")._encode(pd.Series(pd.to_datetime(["2024-01-01"]), name="x"))
