import datetime
import gzip
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tariff.errors import DataError, DataWarning
from tariff.portfolio.reading import limits, read_table


@pytest.fixture
def write(tmp_path):
    def write(name="p.parquet", **columns):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), tmp_path / name)
        return tmp_path / name

    return write


def test_a_frame_comes_back_as_it_was_written(tmp_path, save):
    frame = pd.DataFrame(
        {
            "code": ["1", "NA"],
            "size": pd.Categorical(["s", "l"], ["s", "l"], ordered=True),
            "x": [1.234, 2],
            "n": [1, 2],
        }
    )
    frame.set_axis([7, 3]).to_parquet(path := tmp_path / "p.parquet")
    pd.testing.assert_frame_equal(read_table(path, line_numbers=True), frame)
    pd.testing.assert_frame_equal(read_table(save(gzip.compress(path.read_bytes()))), frame)
    assert read_table(path, columns=["N"], text=["n"]).to_dict("list") == {"n": ["1", "2"]}


def test_database_types_become_ordinary_ones(write):
    path = write(
        key=[2**53 + 1, None],
        amount=[Decimal("1234.57"), None],
        day=[datetime.date(2021, 4, 3), None],
        level=["A  ", ""],
        young=[True, None],
    )
    frame = read_table(path)
    first = [frame[name][0] for name in frame]
    assert first == [2**53 + 1, 1234.57, pd.Timestamp("2021-04-03"), "A", True]
    assert frame.loc[1].isna().all()


def test_a_folder_is_read_with_the_keys_in_its_names(write, tmp_path):
    write("book/year=2020/zone=01/a.parquet", x=[1])
    write("book/year=2021/zone=02/a.parquet", x=[2.5])
    (tmp_path / "book/_SUCCESS").touch()
    frame = read_table(tmp_path / "book")
    assert frame.to_dict("list") == {"x": [1, 2.5], "year": [2020, 2021], "zone": ["01", "02"]}


def test_a_folder_of_unlike_files_is_refused(write, tmp_path):
    write("book/a.parquet", x=[1])
    write("book/b.parquet", x=[1], y=[2])
    with pytest.raises(DataError, match="'y'"):
        read_table(tmp_path / "book")


def test_totals_are_left_out_whichever_columns_are_read(write):
    with pytest.warns(DataWarning, match="totals"):
        frame = read_table(write(a=["x", "y", "Total"], n=[1, 4, 5]), columns=["n"])
    assert frame["n"].tolist() == [1, 4]


def test_the_values_that_are_read_into_memory_are_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_VALUES", 5)
    pq.write_table(pa.table({"a": [1, 2, 3], "b": [4, 5, 6]}), tmp_path / "p.parquet")
    assert len(read_table(tmp_path / "p.parquet", columns=["a"])) == 3
    with pytest.raises(DataError, match="3 rows in 2 columns"):
        read_table(tmp_path / "p.parquet")


def test_categories_are_trimmed_as_text_is(write):
    levels = read_table(write(a=pa.array(["x", "x ", " ", "y"]).dictionary_encode(), n=[1] * 4))[
        "a"
    ]
    assert levels.cat.categories.tolist() == ["x", "y"]
    assert levels.cat.codes.tolist() == [0, 0, -1, 1]
