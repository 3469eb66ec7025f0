from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx

from tariff import DataError, PoissonGLM

HOLDERS = {
    "objects": pa.Table.to_pandas,
    "arrow dtype": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_arrow,
    "duckdb": duckdb.from_arrow,
}


@pytest.mark.parametrize("factors", [["x"], "x"], ids=["list", "formula"])
@pytest.mark.parametrize("holder", HOLDERS)
def test_decimals_with_fractions_get_a_slope_wherever_they_are_held(holder, factors):
    table = pa.table({"x": [Decimal("0.5"), Decimal("1.5"), Decimal("2.5")], "y": [1, 2, 4]})
    model = PoissonGLM(factors).fit(HOLDERS[holder](table), "y")
    assert model.relativities_["relativity"].tolist() == approx([2])


def test_a_masked_outcome_is_missing():
    with pytest.raises(DataError, match=r"missing.*row 2"):
        PoissonGLM(["a"]).fit({"a": ["a", "b", "b"]}, np.ma.masked_equal([1, 2, 999], 999))


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(DataError, match="one value per row"):
        PoissonGLM(["a"]).fit({"a": ["a", "b", "b"], "y": [1, 2]}, "y")
