"""The output folder of `tariff fit`, which changes only once every file is ready."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import pandas as pd

from tariff.errors import DataError, DataWarning, listed, warn
from tariff.rating.sheet import flat_table
from tariff.rating.writing import FORMULA, write_csv
from tariff.report.document.report import write_report
from tariff.report.study import Study
from tariff.report.workbook import write_study_workbook

_FILES = (
    *("frequency.json", "severity.json", "pure_premium.json", "premium.json"),
    *("relativities.csv", "classes.csv", "tariff.xlsx", "report.html"),
    *("changes.csv", "gross_premium.json", "principles.csv"),
)


def check_folder(out: Path, inputs: Iterable[Path | None], names: Iterable[str] = _FILES) -> None:
    """Refuse, before any work is done, a folder that the results cannot go to."""
    parent = _nearest_existing(out)
    if not parent.is_dir():
        raise DataError(f"{parent} is a file, and --out needs a folder. Choose another.")
    if not os.access(parent, os.W_OK):
        raise DataError(f"You may not write to {parent}. Choose another --out.")
    sources = {path.resolve() for path in inputs if path}
    for target in (out / name for name in names):
        if target.is_dir() or target.resolve() in sources:
            what = "a folder" if target.is_dir() else "an input"
            raise DataError(
                f"{target} is {what}, and a result would replace it. Choose another --out."
            )


def write_study(study: Study, out: Path, changes: pd.DataFrame | None = None) -> list[str]:
    """Write every file beside the folder, then move them in. Returns their names."""
    with tempfile.TemporaryDirectory(prefix=".tariff-", dir=_nearest_existing(out)) as name:
        staging = Path(name)
        for measure, tariff in study.tariffs.items():
            tariff.save(staging / f"{measure}.json")
        if study.gross:
            study.gross.save(staging / "gross_premium.json")
        if study.principles:
            write_csv(study.principles.classes, staging / "principles.csv")
        if changes is not None:
            write_csv(changes, staging / "changes.csv", FORMULA)
        flat = flat_table(study.tariff.base_rate, study.tariff._tables, study.relativities)
        write_csv(flat, staging / "relativities.csv")
        write_csv(study.classes, staging / "classes.csv")
        write_report(study, staging / "report.html")
        write_study_workbook(study, staging / "tariff.xlsx")

        written = [name for name in _FILES if (staging / name).exists()]
        out.mkdir(parents=True, exist_ok=True)
        _move_in(staging, out, written)
    if stale := [name for name in _FILES if name not in written and (out / name).exists()]:
        warn(
            f"{out} still holds {listed(stale)} from an earlier run, which this one did not "
            "replace. Remove what you no longer quote from.",
            DataWarning,
        )
    return written


def write_files(out: Path, writers: Mapping[str, Callable[[Path], None]]) -> None:
    """Have each file written beside the folder, then move them all in."""
    with tempfile.TemporaryDirectory(prefix=".tariff-", dir=_nearest_existing(out)) as staging:
        for name, write in writers.items():
            write(Path(staging, name))
        out.mkdir(parents=True, exist_ok=True)
        _move_in(Path(staging), out, list(writers))


def _move_in(staging: Path, out: Path, names: list[str]) -> None:
    """All or none: a file that is open in Excel must not leave two runs mixed in the folder."""
    moves: list[tuple[Path, Path]] = []
    for name in names:
        if (out / name).exists():
            moves.append((out / name, staging / f"earlier-{name}"))
        moves.append((staging / name, out / name))
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise


def _nearest_existing(path: Path) -> Path:
    return next(each for each in (path.resolve(), *path.resolve().parents) if each.exists())
