"""The keys of a spec that name the factors, and the terms that they stand for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from tariff.cli.spec_file import dotted
from tariff.errors import DataError, check_choice, listed, nearest
from tariff.factors import Bands, Fixed, Interaction, Levels, Linear, Spline, Tabular, Term
from tariff.factors.derived import column_of, inputs_of
from tariff.factors.formula import parse_formula
from tariff.portfolio.choosing import Factor

# Without a `kind`, a term is of the first of these that has all its keys.
_KINDS: dict[str, Any] = {"levels": Levels, "bands": Bands, "spline": Spline}
_PLAIN: dict[str, Callable[[str], Term]] = {
    "linear": Linear,
    "log": lambda column: Linear(column, log=True),
    "offset": Fixed,
}
Find = Callable[[str], str]


@dataclass(frozen=True)
class Factors:
    """The factors of the whole model, or the changes to them for one part or one challenger.

    `factors` or `formula` replace the list so far, and a name in the new list is rated as the
    earlier keys say unless these say otherwise.
    """

    factors: list[str] | None = None
    levels: list[str] = field(default_factory=list)
    formula: str | None = None
    interactions: list[list[str]] | None = None
    bands: dict[str, list[float]] = field(default_factory=dict)
    terms: dict[str, dict[str, Any]] = field(default_factory=dict)

    def _defined(self, find: Find) -> dict[str, Factor]:
        keys: dict[str, dict[str, Any]] = {find(name): {"kind": "levels"} for name in self.levels}
        for table in (self.bands, self.terms):
            spelled = list(map(find, table))
            for name in {name for name in spelled if spelled.count(name) > 1}:
                raise DataError(f"The factor {name!r} is defined twice. Define it once.")
        keys |= {find(name): {"edges": edges} for name, edges in self.bands.items()}
        for name, own in self.terms.items():
            earlier = keys.get(find(name), {})
            if "edges" in earlier and "edges" in own:
                raise DataError(f"{name!r} has edges in both bands and terms. Give them once.")
            keys[find(name)] = earlier | own
        return {column: _term(column, own) for column, own in keys.items()}

    def _pairs(self, find: Find) -> list[list[str]]:
        if any(len(pair) != 2 for pair in self.interactions or []):
            raise DataError('Write interactions as pairs, like [["region", "fuel"]].')
        return [list(map(find, pair)) for pair in self.interactions or []]


def chosen(
    layers: Iterable[Factors | None], find: Find, is_numeric: Callable[[str], bool]
) -> list[Factor]:
    """The terms that are left by each layer's changes in turn, on columns as `find` spells them."""
    known: dict[str, Factor] = {}
    mains: dict[str, Factor] = {}
    written: list[Term] = []
    pairs: list[list[str]] = []
    for layer in filter(None, layers):
        if layer.factors is not None or layer.formula is not None:
            mains = {name: known.get(name, name) for name in map(find, layer.factors or [])}
            formula = layer.formula
            written = parse_formula(formula, lambda name: is_numeric(find(name))) if formula else []
            written = [_on_columns(term, find) for term in written]
            present = {*mains, *layer._defined(find), *map(column_of, written)}
            pairs = [pair for pair in pairs if set(pair) <= present]
        mains |= layer._defined(find)
        known |= mains
        if layer.interactions is not None:
            pairs = layer._pairs(find)
    for name in (name for pair in pairs for name in pair):
        if name not in map(column_of, written):
            mains.setdefault(name, known.get(name, name))
    return [*mains.values(), *written, *(Interaction(*pair) for pair in pairs)]


def columns_of(factors: list[Factor]) -> list[str]:
    return list(dict.fromkeys(column_of(each) for factor in factors for each in inputs_of(factor)))


def respelled(by_factor: Any, names: list[str]) -> Any:
    """A table by factor, whose keys match these names whatever their case. Other values pass."""
    if not isinstance(by_factor, dict):
        return by_factor
    spelling = {name.casefold(): name for name in names}
    keys = [key if key in names else spelling.get(key.casefold(), key) for key in by_factor]
    for key in (key for key in keys if keys.count(key) > 1):
        raise DataError(f"The factor {key!r} is named twice in one table. Name it once.")
    return dict(zip(keys, by_factor.values(), strict=True))


def _term(column: str, keys: Mapping[str, Any]) -> Factor:
    options = {key.replace("-", "_"): value for key, value in keys.items()}
    kind = options.pop("kind", None)
    if kind is None and not options:
        return column
    every = {key: None for each in _KINDS for key in _keys(each)}
    for key in (key for key in options if key not in every):
        raise DataError(
            f"There is no key {dotted('terms', column, key)}. {nearest(key, ['kind', *every])} "
            "Keys of the whole run go above the first [heading]."
        )
    if kind is None:
        kind = max(_KINDS, key=lambda each: len(options.keys() & _keys(each)))
    check_choice(dotted("terms", column, "kind"), kind, [*_KINDS, *_PLAIN])
    for key in (key for key in options if key not in _keys(kind)):
        raise DataError(
            f"{dotted('terms', column, key)} does not apply to a term of kind {kind!r}, "
            f"which takes {listed(_keys(kind), most=12) or 'no other key'}."
        )
    if kind in _PLAIN:
        return _PLAIN[kind](column)
    fixed = options.pop("fixed", None)
    term = _KINDS[kind](column, **options)
    return term if fixed is None else Fixed(term, fixed)


def _keys(kind: str) -> list[str]:
    if kind in _PLAIN:
        return []
    names = [each.name for each in fields(_KINDS[kind]) if each.name != "column"]
    return names + ["fixed"] * issubclass(_KINDS[kind], Tabular)


def _on_columns(term: Term, find: Find) -> Term:
    if isinstance(term, Interaction):
        return Interaction(*(_on_columns(side, find) for side in term.sides))
    return replace(term, column=find(term.column))
