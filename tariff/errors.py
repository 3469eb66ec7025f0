"""What the package raises and warns, and the phrases that its messages share."""

from __future__ import annotations

import difflib
import functools
import inspect
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FitWarning",
    "PricingWarning",
    "TariffWarning",
]

ROWS_NAMED = 3


class DataError(ValueError):
    """Input that cannot be used. The message gives the cause and the remedy."""


class TariffWarning(UserWarning):
    """Something that could make a price wrong. Every warning of the package is one."""


class DataWarning(TariffWarning):
    """Rows were left out, or the data look wrong."""


class FitWarning(TariffWarning):
    """The data cannot support part of the model."""


class ConvergenceWarning(FitWarning):
    """The solver stopped while relativities were still moving."""


class PricingWarning(TariffWarning):
    """A premium or its principle is hard to defend."""


def warn(message: str, category: type[TariffWarning]) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    # A cached property is called through functools.
    package = (str(Path(__file__).parent), functools.__file__)
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def counted(number: float, noun: str, plural: str | None = None) -> str:
    """
    >>> counted(1, "row has", "rows have"), counted(1200, "claim")
    ('1 row has', '1,200 claims')
    """
    return f"{figure(number)} {noun if number == 1 else plural or noun + 's'}"


def figure(number: float) -> str:
    """A number for people: whole if it is whole or large, else to six digits.

    >>> figure(58779102.69), figure(0.04975961), figure(1815.676727), figure(3.0)
    ('58,779,103', '0.0497596', '1,815.68', '3')
    """
    return f"{number:,.0f}" if 1e5 <= abs(number) < 1e15 else f"{number:,.6g}"


def listed(items: Iterable[object], most: int = 5) -> str:
    """
    >>> listed("abc"), listed(range(9), most=2)
    ('a, b and c', '0, 1 and 7 more')
    """
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def located(first: Sequence[object], count: int, unit: str = "row") -> str:
    """Where `count` rows are, given the labels of the first few.

    >>> located([12, 340, 977, 980], 4), located([7], 1, "line")
    ('the first are rows 12, 340 and 977', 'line 7')
    """
    places = f"{unit}{'s' * (count > 1)} {listed(first[:ROWS_NAMED])}"
    return f"the first are {places}" if count > ROWS_NAMED else places


def nearest(name: object, names: Iterable[object]) -> str:
    """A sentence that offers the names closest to a wrong one.

    >>> nearest("exposur", ["Exposure", "Area"])
    "Did you mean 'Exposure'?"
    """
    known = {str(each).casefold(): str(each) for each in names}
    close = difflib.get_close_matches(str(name).casefold(), known)
    if close:
        return f"Did you mean {' or '.join(repr(known[each]) for each in close)}?"
    return f"Choose from {listed(map(repr, known.values()), most=12) or 'none'}."


def check_choice(option: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not among an option's choices."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{option} must be {' or '.join(map(repr, choices))}, not {value!r}.")
