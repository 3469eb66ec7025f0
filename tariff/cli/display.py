"""What the commands print. A user's text is never read as markup."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from tariff.cli.messages import printable

if TYPE_CHECKING:
    from tariff.premium.coherence import CoherenceReport
    from tariff.report.study import Study

_MOST_LEVELS_SHOWN = 40
_WIDTH_IN_A_PIPE = 200


def console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="replace")
    width = None if stream.isatty() else _WIDTH_IN_A_PIPE
    return Console(file=stream, width=width, markup=False, highlight=False, emoji=False)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A spinner with the current step and the time so far, on a terminal only."""
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    screen = console(stderr=True)
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("")
        yield lambda text: bar.update(task, description=printable(text))


def heading(text: str) -> None:
    console().print(Text(f"\n{text}", "bold"))


def paragraph(text: str, lead: str = "", style: str = "", *, stderr: bool = False) -> None:
    console(stderr=stderr).print(Text.assemble((lead, style), printable(text)), soft_wrap=True)


def show_table(text: pd.DataFrame, is_text: Callable[[str], bool]) -> None:
    """A table whose cells are strings already."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in text.columns:
        justify = "left" if is_text(name) else "right"
        table.add_column(Text(name.replace("_", " ")), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in text.itertuples(index=False):
        table.add_row(*(Text(printable(cell), "red" if cell == "fails" else "") for cell in row))
    console().print(table)


def show_facts(facts: Mapping[str, str]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in facts.items():
        table.add_row(Text(name), Text(printable(value)))
    console().print(table)


def show_study(study: Study, remarks: Sequence[str]) -> None:
    from tariff.models.summary import formatted, is_text

    for part, reduction in study.reductions.items():
        heading(f"Reduction of the {part.replace('_', ' ')}")
        if len(reduction.steps_):
            show_table(formatted(reduction.steps_), is_text)
            paragraph(f"Dropped in this order, each for a p-value above {reduction.alpha:g}.")
        paragraph(f"Kept: {', '.join(reduction.kept_) or 'no factor'}.")

    table = study.relativities
    if len(table):
        heading(f"Relativities of the {study.quoted.replace('_', ' ')}, with 95% intervals")
        shown = table.groupby("factor", sort=False).head(_MOST_LEVELS_SHOWN)
        columns = [
            "factor",
            "level",
            "exposure",
            "frequency",
            "severity",
            "relativity",
            "lower",
            "upper",
            "note",
        ]
        show_table(formatted(shown.filter(columns)), is_text)
        if len(shown) < len(table):
            paragraph(f"{len(table) - len(shown):,} more levels are in relativities.csv.")
    heading("Totals")
    show_facts(study.totals)
    if study.pricing:
        show_counterexamples(study.pricing.coherence)
    if remarks:
        heading("Notes")
        for remark in remarks:
            paragraph(remark, "- ")


def show_counterexamples(report: CoherenceReport) -> None:
    for axiom, row in report.to_frame().query("counterexample != ''").iterrows():
        heading(f"Counterexample to {axiom} ({row['meaning']})")
        paragraph(row["counterexample"])


def show_written(out: Path, names: Sequence[str]) -> None:
    heading(f"Written to {printable(str(out))}")
    paragraph(", ".join(names))


def show_warnings(messages: Sequence[str]) -> None:
    for message in messages:
        paragraph(message, "\nWarning: ", "bold yellow", stderr=True)
