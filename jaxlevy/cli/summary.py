"""This module prints a fit's summary on the terminal."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from jaxlevy.analysis.verdict import Verdict
from jaxlevy.report import findings, tables
from jaxlevy.report.figures import Figures
from jaxlevy.report.today import value_today
from jaxlevy.results import compat, diagnostics, layout
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws

_FORMATS = {"ess_bulk": ".0f", "r_hat": ".3f"}
_COLOURS = {"good": "green", "doubt": "yellow", "bad": "red"}


def console() -> Console:
    """Return a console on which users' text stays text."""
    return Console(markup=False, highlight=False, emoji=False)


def print_table(frame: pd.DataFrame, formats: dict[str, str] | None = None) -> None:
    """Print a frame with its index. Numbers get three significant digits unless ``formats`` says otherwise."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(str(frame.index.name or ""), no_wrap=True)
    for name in frame.columns:
        table.add_column(str(name), justify="right")
    for label, row in zip(frame.index, frame.to_dict("records"), strict=True):
        table.add_row(
            str(label), *(_cell(x, (formats or {}).get(str(name), ".3g")) for name, x in row.items())
        )
    screen = console()
    # In too narrow a space Rich would break numbers, whose first digits could then be taken for the whole.
    screen.width = max(screen.width, screen.measure(table, options=screen.options.update_width(1000)).maximum)
    screen.print("", table, "")


def _cell(value: object, form: str) -> str:
    return value if isinstance(value, str) else "-" if pd.isna(value) else format(value, form)


def print_run(result: Result) -> None:
    """Print the model, its parameters and how the sampler fared."""
    settings = layout.settings_of(result)
    screen = console()
    parts = json.loads(settings["model"])
    for line in str(settings.get("choices", "")).splitlines():
        screen.print(line)
    screen.print(f"\n{parts['process']['class']} with {parts['noise']['class']}, in log price per period:")
    parameters = diagnostics.table(result).drop(columns="ess_tail")
    print_table(tables.renamed(parameters) if "choices" in settings else parameters, _FORMATS)
    for line in (*_errors(Draws.of(result)), _sampler(result, settings), *_likelihood(settings)):
        screen.print(line)


def print_figures(figures: Figures) -> None:
    """Print the report's leading tables, with what they show of skill and of smoothing."""
    screen = console()
    against = "" if figures.data.benchmark is None else f", against {figures.benchmark_name}"
    for heading, table, sentences in (
        (f"Allowing for luck{against}:", tables.expected(figures), findings.evidence(figures)),
        ("In the fitted span:", tables.performance(figures), findings.smoothing(figures)),
    ):
        screen.print(f"\n{heading}")
        rows = {
            row.name: [cell.replace("−", "-").replace("–", "-") for cell in row.cells] for row in table.rows
        }
        print_table(pd.DataFrame(rows.values(), list(rows), table.headings[1:]))
        for sentence in sentences:
            screen.print(sentence.text)


def print_news(figures: Figures) -> None:
    """Print what changed since the earlier result, and the value today."""
    if figures.changes is not None:
        console().print("\nBefore and after:")
        print_table(figures.changes.figures.filter(regex="^(reported|true)").rename_axis(None))
    for sentence in [*(figures.changes.sentences if figures.changes else []), *value_today(figures)]:
        console().print(sentence, soft_wrap=True)


def print_verdict(verdict: Verdict) -> None:
    screen = console()
    screen.print(f"\n{verdict.headline}", style=_COLOURS[verdict.grade])
    for reason in verdict.reasons:
        screen.print(f"Warning: {reason}", style="yellow")


def _errors(draws: Draws) -> Iterator[str]:
    if draws.has_paths:
        yield findings.errors(draws)
    data = draws.data
    if "cov" in draws.parameters and np.isnan(data.extreme).all():
        yield f"With no {data.side}s, the rest of cov is its prior."
    elif "cov" in draws.parameters and data.points is not None:
        yield (
            f"Each {data.side} is only the best of the closes, and often the last. So cov is not a measurement of "
            "the error: it mostly reflects that, and its prior. Use analyze for such a series."
        )


def _sampler(result: Result, settings: dict[str, Any]) -> str:
    stats = compat.groups(result)["sample_stats"]
    return (
        f"{settings['method']}: {stats.sizes['chain']} chains of {stats.sizes['draw']} draws in "
        f"{settings['seconds']:.0f} s; {float(stats['accepted'].mean()):.0%} accepted, "
        f"{int(stats['invalid'].sum())} invalid."
    )


def _likelihood(settings: dict[str, Any]) -> list[str]:
    lines = []
    if "particles" in settings:
        sticks = f"{settings['proposal']}, {settings['sticks']} sticks, " if "sticks" in settings else ""
        variance = settings["log_likelihood_variance"]
        lines.append(
            f"Filter: {sticks}{settings['particles']} particles; log-likelihood variance {variance:.2g}."
        )
    if math.isfinite(settings.get("log_evidence", math.nan)):
        lines.append(
            f"Log evidence: {settings['log_evidence']:.2f} +/- {settings['log_evidence_error']:.2f}."
        )
    return lines
