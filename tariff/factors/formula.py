"""A formula in patsy's syntax, parsed into terms. No part of it is ever run as code."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from typing import Any

from tariff.errors import DataError
from tariff.factors.derived import Interaction, Spline
from tariff.factors.term import Term, is_count
from tariff.factors.terms import Levels, Linear

_LONGEST = 100_000
# patsy multiplies products out, which doubles the work with every factor.
_MOST_PRODUCTS = 12


def parse_formula(text: str, is_numeric: Callable[[str], bool]) -> list[Term]:
    """
    >>> parse_formula("C(zone) * age + np.log(density)", lambda column: True)
    [Levels('zone'), Linear('age'), Interaction(Levels('zone'), Linear('age')), Linear('density', log=True)]
    """  # noqa: E501
    import patsy

    try:
        if len(text) > _LONGEST or any(p.count("*") > _MOST_PRODUCTS for p in text.split("+")):
            raise DataError("The formula is too long. Give the factors as a list of terms.")
        parsed = patsy.ModelDesc.from_formula(text)
    except (patsy.PatsyError, SyntaxError, RecursionError, AssertionError) as error:
        raise DataError(
            f"The formula {text!r} cannot be read: {getattr(error, 'message', error)}. "
            'Write it like "C(zone) + fuel + np.log(density)", with Q("…") around an odd name.'
        ) from None
    if parsed.lhs_termlist:
        raise DataError("A formula is only the right-hand side. Pass the outcome to fit as y.")
    if patsy.INTERCEPT not in parsed.rhs_termlist:
        raise DataError("A tariff always has a base rate. Take the 0 or - 1 out of the formula.")
    terms: list[Term] = []
    for each in parsed.rhs_termlist:
        sides = [_term(factor.code, is_numeric) for factor in each.factors]
        if len(sides) > 2:
            raise DataError(
                f"{each.name()} has more than two factors. Add a column that combines two of them."
            )
        terms += [Interaction(*sides)] if len(sides) == 2 else sides
    for term in terms:
        if isinstance(term, Interaction):
            _require_main_effects(term, terms)
    return list(dict.fromkeys(terms))


def _require_main_effects(term: Interaction, terms: list[Term]) -> None:
    """An interaction brings its main effects, which patsy leaves out beside a numeric column."""
    for side, other in (term.sides, term.sides[::-1]):
        if isinstance(other, Linear) and side not in terms:
            raise DataError(
                f"The formula has {term.column} without the main effect of {side.column!r}, and an "
                "interaction keeps its main effects. Write * in the place of the colon."
            )


def _term(code: str, is_numeric: Callable[[str], bool]) -> Term:
    try:
        node = ast.parse(code, mode="eval").body
        if (name := _column(node)) is not None:
            return Linear(name) if is_numeric(name) else Levels(name)
        if isinstance(node, ast.Call) and node.args and (name := _column(node.args[0])):
            arguments = [ast.literal_eval(each) for each in node.args[1:]]
            keywords = {str(each.arg): ast.literal_eval(each.value) for each in node.keywords}
            return _FUNCTIONS[ast.unparse(node.func)](name, *arguments, **keywords)
    except DataError:
        raise
    except (SyntaxError, ValueError, TypeError, KeyError, RecursionError, MemoryError):
        pass
    remedy = "Add a column with the values that you need."
    if code.startswith("offset("):
        remedy = "Give the column itself to the fit as its exposure, or list it as a Fixed factor."
    elif re.fullmatch(r"\w+( \w+)+", code):
        remedy = f'If this is the name of a column, write Q("{code}"), or list the factors.'
    raise DataError(
        f'A formula cannot hold {code}. It takes names, Q("…"), C(x), np.log(x), bs(x, df) and '
        f"cr(x, df), and is never run as code. {remedy}"
    )


def _column(node: ast.expr) -> str | None:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
            return name
    return None


def _bs(column: str, df: Any = None, knots: Any = None, degree: int = 3) -> Spline:
    if degree != 3 or (df is None) == (knots is None):
        raise ValueError
    return Spline(column, df or 0, knots=knots)


def _cr(column: str, df: Any = None, knots: Any = None, *, constraints: Any = None) -> Spline:
    """Unless it is centred, patsy's basis spends one of its `df` on the constant."""
    if constraints not in (None, "center") or (knots is None) != is_count(df, 1):
        raise ValueError
    return Spline(column, (df or 0) - (constraints is None), knots=knots, natural=True)


_FUNCTIONS: dict[str, Callable[..., Term]] = {
    "C": lambda column: Levels(column),
    "np.log": lambda column: Linear(column, log=True),
    "bs": _bs,
    "cr": _cr,
}
