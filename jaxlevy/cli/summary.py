"""A fit's summary for the terminal."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from jaxlevy.results import compat, diagnostics, layout
from jaxlevy.results.compat import Result

_FORMATS = {"ess_bulk": ".0f", "r_hat": ".3f"}


def console() -> Console:
    """A console on which users' text stays text."""
    return Console(markup=False, highlight=False, emoji=False)


def print_table(frame: pd.DataFrame, formats: dict[str, str] | None = None) -> None:
    """Print a frame with its index. Numbers get three significant digits unless ``formats`` says otherwise."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(str(frame.index.name or ""), no_wrap=True)
    for name in frame.columns:
        table.add_column(str(name), justify="right", overflow="fold")
    for label, row in zip(frame.index, frame.to_dict("records"), strict=True):
        table.add_row(
            str(label), *(_cell(x, (formats or {}).get(str(name), ".3g")) for name, x in row.items())
        )
    console().print(table)


def _cell(value: Any, form: str) -> str:
    return value if isinstance(value, str) else "-" if pd.isna(value) else format(value, form)


def print_summary(result: Result) -> None:
    settings, screen = layout.settings_of(result), console()
    parts = json.loads(settings["model"])
    screen.print(f"\n{parts['process']['class']} with {parts['noise']['class']}, in log price per period:")
    print_table(diagnostics.table(result).drop(columns="ess_tail"), _FORMATS)
    for line in (_errors(result), _sampler(result, settings), *_likelihood(settings)):
        screen.print(line)
    problems = diagnostics.problems(result)
    for problem in problems:
        screen.print(f"Warning: {problem}", style="yellow")
    if not problems:
        screen.print("The diagnostics show no problem.", style="green")


def _errors(result: Result) -> str:
    data, cov = layout.data_of(result), compat.groups(result)["posterior"]["cov"].values
    end, extreme = np.sqrt(cov[..., 0, 0]), np.sqrt(cov[..., 1, 1])
    if np.isnan(data.extreme).all():
        return f"Reporting error: {np.median(end):.2%} on the end. With no {data.side}s, the rest of cov is its prior."
    correlation = np.median(cov[..., 0, 1] / end / extreme)
    return (
        f"Reporting error: {np.median(end):.2%} on the end and {np.median(extreme):.2%} on the {data.side}, "
        f"correlation {correlation:.3f}."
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
        lines.append(
            f"Filter: {settings['proposal']}, {settings['particles']} particles, {settings['sticks']} sticks; "
            f"log-likelihood variance {settings['log_likelihood_variance']:.2g}."
        )
    if math.isfinite(settings.get("log_evidence", math.nan)):
        lines.append(
            f"Log evidence: {settings['log_evidence']:.2f} +/- {settings['log_evidence_error']:.2f}."
        )
    return lines
