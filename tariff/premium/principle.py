"""What a premium principle is, and how one is found by name."""

from __future__ import annotations

import dataclasses
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from tariff.errors import DataError, PricingWarning, nearest, warn
from tariff.losses.book import BookLoss
from tariff.losses.distribution import Distribution, Floats
from tariff.losses.frozen import as_distribution

AnyPrinciple = Callable[[Any], float]


@dataclasses.dataclass(frozen=True, repr=False)
class Principle(ABC):
    """A rule from a risk to its premium. A subclass is registered under its `name`."""

    name: ClassVar[str]
    # Typical parameters, for when the principle is shown rather than used.
    example: ClassVar[tuple[float, ...]] = ()
    # The axioms that theory denies it. The check searches for counterexamples all the same.
    fails: ClassVar[tuple[str, ...]] = ()
    # Whether the premium of independent risks is the sum of their premiums.
    additive: ClassVar[bool] = False
    # What must be finite for the premium to be.
    needs: ClassVar[str] = "the mean"
    by_name: ClassVar[dict[str, type[Principle]]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            Principle.by_name[cls.name] = cls

    @abstractmethod
    def premium(self, risk: Distribution) -> Floats:
        """The premium of a risk, or of many at once."""

    def __call__(self, risk: Any) -> float:
        """The premium of a frozen distribution, or of an array of equally likely outcomes."""
        premium = float(self.premium(as_distribution(risk)))
        if math.isinf(premium):
            warn(
                f"{self!r} is infinite for this risk, because {self.needs} does not exist. "
                "Limit the loss, or choose a principle that needs less of its tail.",
                PricingWarning,
            )
        return premium

    def __repr__(self) -> str:
        values = (getattr(self, field.name) for field in dataclasses.fields(self))
        return f"{type(self).__name__}({', '.join(map(repr, values))})"

    @classmethod
    def spelled(cls) -> str:
        """The example as the command line takes it."""
        return ":".join([cls.name, *(f"{value:g}" for value in cls.example)])

    @property
    def denied(self) -> tuple[str, ...]:
        """`fails`, for these parameters."""
        return self.fails

    def allocate(self, book: BookLoss) -> np.ndarray:
        """Each class's part of the book's premium."""
        if self.additive:
            return self.premium(book.classes)
        return share_by_variance(book, self.premium(book))

    def _require(self, field: str, holds: Callable[[float], bool], rule: str) -> None:
        value = getattr(self, field)
        if isinstance(value, bool) or not isinstance(value, Real) or not holds(float(value)):
            raise DataError(f"{type(self).__name__} needs {field} {rule}; got {value!r}.")
        object.__setattr__(self, field, float(value))


def share_by_variance(book: BookLoss, premium: float) -> np.ndarray:
    """Each class pays its expected loss, and of the loading its share of the book's variance."""
    return book.classes.mean() + (premium - book.mean()) * book.classes.var() / book.var()


def title(principle: AnyPrinciple) -> str:
    """What messages call a principle."""
    name = getattr(principle, "__name__", "<lambda>")
    return (
        repr(principle)
        if isinstance(principle, Principle)
        else name.replace("<lambda>", "The principle")
    )


def require_principle(principle: Any) -> None:
    if isinstance(principle, type) or not callable(principle):
        raise DataError(
            "A principle is a callable from a risk to a number, such as TVaR(0.99); "
            f"got {principle!r}."
        )


def parse_principle(text: str, *, or_example: bool = False) -> Principle:
    """The principle written as NAME or NAME:PARAMETER.

    >>> parse_principle("tvar:0.99"), parse_principle("Expected_Value:0.2")
    (TVaR(0.99), ExpectedValue(0.2))
    """
    name, _, rest = text.partition(":")
    known = {_bare(key): kind for key, kind in Principle.by_name.items()}
    known |= {"sd": known["standarddeviation"], "std": known["standarddeviation"]}
    if _bare(name) not in known:
        raise DataError(f"There is no principle {name!r}. {nearest(name, Principle.by_name)}")
    kind = known[_bare(name)]
    try:
        values = [float(value) for value in rest.split(":") if value]
        return kind(*(values or kind.example * or_example))
    except DataError:
        raise
    except (TypeError, ValueError):
        form = ":".join([kind.name, *(field.name.upper() for field in dataclasses.fields(kind))])
        raise DataError(
            f"Write this principle as {form}, such as {kind.spelled()}; got {text!r}."
        ) from None


def _bare(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())
