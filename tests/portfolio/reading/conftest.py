import pytest

from tariff.portfolio.reading import read_table


@pytest.fixture
def save(tmp_path):
    def save(content, name="policies.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content, **options: read_table(save(content), **options)


@pytest.fixture
def column(read):
    """Read values as the one column of interest in a file whose separator is no evidence."""

    def column(*values, separator="\t", **options):
        rows = "".join(f'p{n}{separator}"{value}"\n' for n, value in enumerate(values))
        return read(f"policy{separator}x\n{rows}", **options)["x"]

    return column
