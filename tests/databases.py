"""Running a query on an Arrow table called policies, in each database."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from datetime import date
from decimal import Decimal
from functools import partial
from pathlib import Path

import duckdb
import psycopg
import pytest

from tests.portfolios import missing

SPARK = pytest.param("spark", marks=pytest.mark.xdist_group("spark"))
POSTGRESQL = pytest.param("postgresql", marks=pytest.mark.xdist_group("postgresql"))


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def in_sqlite(query, table):
    names = ", ".join(map(quoted, table.column_names))
    cells = [
        [str(cell) if isinstance(cell, Decimal | date) else cell for cell in row.values()]
        for row in table.to_pylist()
    ]
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE policies ({names})")
        marks = ", ".join("?" * table.num_columns)
        database.executemany(f"INSERT INTO policies VALUES ({marks})", cells)
        return database.execute(query).fetchall()


def in_duckdb(query, table):
    with duckdb.connect() as database:
        database.register("policies", table)
        return database.execute(query).fetchall()


def in_postgresql(database, query, table):
    # DuckDB names its types as PostgreSQL does, but for these.
    spelt = {"DOUBLE": "DOUBLE PRECISION", "FLOAT": "REAL"}
    described = in_duckdb("DESCRIBE policies", table)
    columns = ", ".join(
        f"{quoted(name)} {spelt.get(kind, kind)}"
        for name, (_, kind, *_) in zip(table.column_names, described, strict=True)
    )
    with database.transaction(force_rollback=True):
        database.execute(f"CREATE TABLE policies ({columns})")
        with database.cursor().copy("COPY policies FROM STDIN") as copy:
            for row in table.to_pylist():
                copy.write_row([*row.values()])
        return database.execute(query).fetchall()


def in_spark(spark, query, table):
    plain = table.rename_columns([f"c{i}" for i in range(table.num_columns)])
    spark.createDataFrame(plain).toDF(*table.column_names).createOrReplaceTempView("policies")
    return spark.sql(query).collect()


def runner(request, dialect):
    """The function of a query and a table for a dialect. Standard SQL is run in DuckDB."""
    if served := {"postgresql": in_postgresql, "spark": in_spark}.get(dialect):
        return partial(served, request.getfixturevalue(dialect))
    return in_sqlite if dialect == "sqlite" else in_duckdb


@contextmanager
def postgresql_server():
    """A connection to a server of the tests' own, which listens on no port."""
    # Debian keeps the server's programs off the PATH.
    found = shutil.which("postgres") or max(
        Path("/usr/lib/postgresql").glob("*/bin/postgres"), default=""
    )
    if not found:
        missing("PostgreSQL's server is not installed")
    programs = Path(found).resolve().parent
    # The server refuses to run as root, and no other user may enter pytest's folders.
    user = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        run = partial(subprocess.run, check=True, cwd=folder, user=user)
        settings = ["--username=tests", "--auth=trust", "--encoding=UTF8", "--no-locale"]
        run([programs / "initdb", *settings, "--no-sync", "data"])
        control = [programs / "pg_ctl", "--pgdata=data", "--log=log"]
        run([*control, "-o", f"-h '' -k '{folder}'", "start"])
        try:
            with psycopg.connect(
                host=folder, user="tests", dbname="postgres", autocommit=True
            ) as db:
                yield db
        finally:
            run([*control, "--mode=immediate", "stop"])
