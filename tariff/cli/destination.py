"""Where `--out` points: checked before any work, and changed only once every file is ready."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from tariff.errors import DataError
from tariff.rating.writing import check_ending


def check_not_input(out: Path, inputs: Iterable[Path], what: str) -> None:
    if out.resolve() in [path.resolve() for path in inputs]:
        raise DataError(
            f"{out} is an input, and the {what} would replace it. Choose another --out."
        )


def check_csv(out: Path | None, inputs: Iterable[Path], what: str) -> None:
    """Refuse a file that the rows must not be written to."""
    if not out:
        return
    check_not_input(out, inputs, what)
    check_ending(out, ".csv")


def check_folder(out: Path, inputs: Iterable[Path | None], names: Iterable[str]) -> None:
    """Refuse a folder that the results cannot go to."""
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
