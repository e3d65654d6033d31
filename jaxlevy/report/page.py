"""This module renders a fit as one HTML page that needs no other file and no network."""

from os import PathLike
from pathlib import Path

from jaxlevy.analysis.verdict import Review
from jaxlevy.data.rates import Rates
from jaxlevy.report import charts, findings, formats, pictures, tables
from jaxlevy.report.figures import Figures
from jaxlevy.report.templating import fill
from jaxlevy.results.compat import Result

_SETTINGS = (
    *("method", "chains", "draws", "warmup", "seed", "sticks", "particles", "proposal"),
    *("log_likelihood_variance", "grid_error", "grid_error_at_draws", "pareto_k"),
    *("log_evidence", "log_evidence_error", "seconds", "inference_library_version"),
)


def write_report(
    idata: Result, path: str | PathLike[str], *, overwrite: bool = False, risk_free: Rates = 0.0
) -> None:
    """Write what was reported, what is probably true, and what speaks against the fit, as one HTML file.

    Args:
        idata: A fit that kept its paths. ``idata.attrs["name"]`` names the series, and
            ``idata.attrs["benchmark_name"]`` its benchmark, if they are set.
        path: The file to write.
        overwrite: Whether to replace a file that exists.
        risk_free: A yearly rate, such as 0.03, or a pandas Series of them by date, for the Sharpe ratio and alpha.

    Example:
        >>> import jaxlevy as jl
        >>> jl.write_report(idata, "report.html", overwrite=True, risk_free=0.03)
    """
    if Path(path).exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another path, or pass overwrite=True to replace it.")
    write_page(Figures.of(Review.of(idata), risk_free), Path(path))


def write_page(figures: Figures, path: Path) -> None:
    path.write_text(render(figures), encoding="utf-8", errors="replace")


def render(figures: Figures) -> str:
    """Return the page as HTML."""
    settings = figures.draws.settings
    record = None if figures.review.record is None else figures.review.record.forecasts
    return fill(
        "report",
        name=findings.title(figures.draws),
        subject=findings.subject(figures.draws),
        verdict=figures.review.verdict,
        answer=findings.answer(figures),
        unit=formats.rate_unit(figures.data),
        risk_free=formats.percent(figures.risk_free),
        parts={name: getattr(figures.parts, name) is not None for name in ("volatility", "gap", "smoothing")},
        traded=figures.review.flags is None,
        charted=pictures.shown_word(figures),
        suspect_count=len(figures.suspects),
        record_span=None if record is None else formats.periods(figures.data, len(record)),
        tables={
            "expected": tables.expected(figures),
            "flags": tables.flags(figures),
            "performance": tables.performance(figures),
            "suspects": tables.suspects(figures),
            "risk": tables.risk(figures),
            "breaches": tables.breaches(figures),
            "checks": tables.checks(figures),
            "parameters": tables.parameters(figures),
        },
        side=charts.SIDE,
        charts={
            "path": pictures.path(figures),
            "drawdown": pictures.drawdown(figures),
            "volatility": pictures.volatility(figures),
            "errors": pictures.errors(figures),
            "outlook": None if figures.outlook is None else pictures.outlook(figures, figures.outlook),
            "record": None if record is None else pictures.record(record),
            "chains": pictures.chains(figures),
        },
        choices=str(settings.get("choices", "")).splitlines(),
        notes=str(settings.get("input_warnings", "")).splitlines(),
        settings={
            key.replace("_", " "): formats.number(settings[key]) for key in _SETTINGS if key in settings
        },
    )
