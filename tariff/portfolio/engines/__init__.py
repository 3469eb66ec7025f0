"""Data that stay where they are: Polars, DuckDB and Spark frames, through narwhals."""
