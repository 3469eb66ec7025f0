"""`tariff coherence`: all principles in one table, or one of them explained."""

from __future__ import annotations

import pandas as pd

from tariff.cli import display
from tariff.premium import check_coherence
from tariff.premium.principle import Principle, parse_principle


def run_coherence(name: str | None) -> None:
    if name is not None:
        report = check_coherence(parse_principle(name, or_example=True))
        display.paragraph(f"{report.verdict}\n")
        display.show_table(report.to_frame().reset_index()[["axiom", "meaning", "verdict"]], bool)
        display.show_counterexamples(report)
        return
    rows = []
    for kind in Principle.by_name.values():
        report = check_coherence(kind(*kind.example))
        verdicts = {axiom: finding.verdict for axiom, finding in report.items()}
        rows.append(
            {
                "principle": kind.spelled(),
                **verdicts,
                "coherent": "yes" if report.coherent else "no",
            }
        )
    display.show_table(pd.DataFrame(rows), bool)
    display.paragraph("\nFor the counterexamples, name one: tariff coherence var:0.99")
