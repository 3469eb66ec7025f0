"""Results as HTML, for a notebook and for the report. Users' text is escaped here."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_ROWS_PER_FACTOR = 40
_LEFT = ' style="text-align:left"'
# These move a terminal's cursor, have no letter in any font, and keep an SVG from opening.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def visible(text: str) -> str:
    r"""One line of text, with what cannot be printed spelled out.

    >>> print(visible("two\nlines\x1b[0m"))
    two\nlines\x1b[0m
    """
    return _UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], text)


def card(
    title: str,
    facts: Mapping[str, str] | None = None,
    tables: Iterable[str] = (),
    notes: Iterable[str] = (),
) -> str:
    """A result in a notebook. `tables` are made by `table`; all else is plain text."""
    items = "".join(f"<li>{_text(note)}</li>" for note in notes)
    parts = [facts_table(facts) if facts else "", *tables, f"<ul>{items}</ul>" * bool(items)]
    # Without these classes a notebook typesets a level such as $x$ as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(title)}</strong></p>'
        f"{''.join(parts)}</div>"
    )


def facts_table(facts: Mapping[str, str]) -> str:
    rows = (
        f"<tr><th{_LEFT}>{escape(name)}</th><td{_LEFT}>{escape(value)}</td></tr>"
        for name, value in facts.items()
    )
    return f'<table class="facts">{"".join(rows)}</table>'


def table(text: pd.DataFrame, is_text: Callable[[str], bool]) -> str:
    """A table of strings. The columns that are text go to the left, and numbers to the right."""
    sides = [_LEFT if is_text(name) else "" for name in text.columns]

    def row(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(sides, cells, strict=True)
        return f"<tr>{''.join(f'<{tag}{side}>{_text(cell)}</{tag}>' for side, cell in pairs)}</tr>"

    head = row("th", (name.replace("_", " ") for name in text.columns))
    body = "\n".join(row("td", cells) for cells in text.itertuples(index=False))
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def abridged(
    results: pd.DataFrame,
    as_text: Callable[[pd.DataFrame], pd.DataFrame],
    is_text: Callable[[str], bool],
) -> str:
    """A table with the first levels of each factor, which says how many it leaves out."""
    shown = results
    if "level" in results:
        shown = results.groupby("factor", sort=False).head(_ROWS_PER_FACTOR)
    more = len(results) - len(shown)
    remark = f"<p>Levels beyond a factor's first {_ROWS_PER_FACTOR} are not shown: {more:,}.</p>"
    return table(as_text(shown), is_text) + remark * bool(more) if len(results) else ""


def _text(text: str) -> str:
    return escape(visible(text))
