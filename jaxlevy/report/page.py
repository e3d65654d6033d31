"""One HTML page that needs no other file and no network."""

import base64
import io
import warnings
from collections.abc import Callable
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxlevy.analysis import checks, moments, replicates
from jaxlevy.analysis.estimates import Estimate
from jaxlevy.analysis.forecasts import Forecast, forecast
from jaxlevy.analysis.path import true_path
from jaxlevy.model.noise import can_sample
from jaxlevy.report import findings, plots
from jaxlevy.report.findings import percent, price
from jaxlevy.results import diagnostics
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, prices

_PATHS = 10_000
_STEPS = (1, 4, 12)
_MOST_SUSPECTS = 25
_FALL = 0.1
_SETTINGS = (
    *(
        "method",
        "chains",
        "draws",
        "warmup",
        "seed",
        "sticks",
        "particles",
        "proposal",
        "log_likelihood_variance",
    ),
    *(
        "grid_error",
        "grid_error_at_draws",
        "log_evidence",
        "log_evidence_error",
        "seconds",
        "inference_library_version",
    ),
)


def write_report(
    idata: Result, path: str | PathLike[str], *, overwrite: bool = False, risk_free: float = 0.0
) -> None:
    """Write a fit's findings, whether they can be trusted, and its pictures, as one HTML file.

    ``idata.attrs["name"]`` names the series, if set. An existing file is kept unless ``overwrite``.
    """
    if Path(path).exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another path, or pass overwrite=True to replace it.")
    Path(path).write_text(render(idata), encoding="utf-8", errors="replace")


def render(idata: Result) -> str:
    draws = Draws.of(idata).with_paths()
    table, outlook = true_path(idata), forecast(idata, max(_STEPS), paths=_PATHS)
    sentences = (findings.volatility(draws), findings.errors(draws), findings.suspects(draws.data, table))
    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return template.render(
        name=draws.settings.get("name", "A series"),
        subject=findings.subject(draws),
        findings=[*filter(None, sentences), findings.outlook(outlook)],
        pictures=_pictures(idata, draws, outlook),
        suspects=_suspects(table, draws.data.side),
        suspect_count=int(table["suspect"].sum()),
        risk=_risk(outlook),
        no_mean=moments.why_no_mean_price(outlook._parts),
        parameters=_cells(diagnostics.table(idata).rename_axis("parameter")),
        settings={
            key.replace("_", " "): _cell(draws.settings[key]) for key in _SETTINGS if key in draws.settings
        },
        **_verdict(idata, draws),
    )


def _verdict(idata: Result, draws: Draws) -> dict[str, Any]:
    """What speaks against the run, and apart from that, what speaks against the model."""
    random = replicates.generator(0, 3)
    rows = dict(checks.predictive_rows(draws, random)) if can_sample(draws.parts()[1]) else {}
    table = checks.table(rows | dict(checks.sticks_rows(draws, random)))
    failed = table.loc[~table["passed"], "advice"].to_dict()
    sticks = [failed.pop("sticks")] if "sticks" in failed else []
    shown = table.drop(columns="advice").assign(passed=np.where(table["passed"], "yes", "no"))
    return {
        "problems": [*diagnostics.problems(idata), *sticks],
        "misfits": list(failed.values()),
        "model_checked": bool(rows),
        "notes": str(draws.settings.get("input_warnings", "")).splitlines(),
        "checks": _cells(shown),
    }


def _pictures(idata: Result, draws: Draws, outlook: Forecast) -> dict[str, str]:
    of = "end" if np.isfinite(draws.data.end).any() else draws.data.side
    drawings = {
        "path": lambda ax: plots.plot_path(idata, ax),
        "errors": lambda ax: plots.plot_errors(idata, ax, of=of),
        "forecast": lambda ax: plots.plot_forecast(outlook, ax),
        "chains": lambda ax: plots.plot_chains(idata, ax),
    }
    return {name: _picture(draw) for name, draw in drawings.items()}


def _picture(draw: Callable[[Any], Any]) -> str:
    """An SVG image as a data address. The page has the headings, so no text of the user's is in it."""
    with matplotlib.rc_context({"svg.hashsalt": "jaxlevy", "svg.fonttype": "path"}):
        figure, buffer = Figure(plots.SIZE), io.BytesIO()
        draw(figure.add_axes((0.115, 0.125, 0.87, 0.8))).set_title("", loc="left")
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _suspects(table: pd.DataFrame, side: str) -> list[list[str]]:
    rows = findings.by_size(table[table["suspect"]], side).head(_MOST_SUSPECTS).sort_index()
    shown = {}
    for name in (name for name in ("end", side) if table[f"reported_{name}"].notna().any()):
        shown[f"reported {name}"] = rows[f"reported_{name}"].map(price, na_action="ignore")
        shown[f"true {name}"] = rows[name].map(price)
        shown[f"{name} error"] = rows[f"{name}_error"].map(percent, na_action="ignore")
    return _cells(pd.DataFrame(shown).rename(index=findings.label))


def _risk(outlook: Forecast) -> list[list[str]]:
    barrier = (1 - _FALL) * prices(outlook._now)
    measures: dict[str, Callable[[int], Estimate]] = {
        "Value at risk, 95%": lambda step: outlook.value_at_risk(0.95, step),
        "Expected shortfall, 95%": lambda step: outlook.expected_shortfall(0.95, step),
        "Value at risk, 99%": lambda step: outlook.value_at_risk(0.99, step),
        f"Chance of a new {outlook._data.side}": outlook.record_probability,
        f"Chance of touching {price(barrier)}, {_FALL:.0%} down": lambda step: outlook.touch_probability(
            barrier, step
        ),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "None of the")  # the table shows 0 with its error
        rows = [[name, *(_with_error(each(step)) for step in _STEPS)] for name, each in measures.items()]
    return [["", *(findings.periods(outlook._data, step) for step in _STEPS)], *rows]


def _with_error(estimate: Estimate) -> str:
    decimals = 1 if estimate.standard_error >= 0.001 else 2 if estimate.standard_error >= 0.0001 else 3
    return f"{estimate:.{decimals}%}".replace("-", "−").replace("± ", "±\N{NO-BREAK SPACE}")


def _cells(frame: pd.DataFrame) -> list[list[str]]:
    """A heading row, then a row for each label."""
    rows = ([str(row[0]), *map(_cell, row[1:])] for row in frame.itertuples())
    return [[str(frame.index.name), *map(str, frame.columns)], *rows]


def _cell(value: Any) -> str:
    if isinstance(value, str | int | np.integer):
        return str(value)
    return "–" if pd.isna(value) else f"{value:.0f}" if abs(value) >= 100 else f"{value:#.3g}"
