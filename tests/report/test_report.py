"""What the report says."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxlevy as jl
from jaxlevy.analysis.record import Record
from jaxlevy.analysis.verdict import Review
from jaxlevy.report import charts, formats
from jaxlevy.report.figures import Figures
from jaxlevy.report.index import render_index
from jaxlevy.report.page import render
from jaxlevy.results import compat, layout
from tests.made import COV, DRIFT, FREE, replaced, without
from tests.report.fits import DATA, DATES, NAME, SIGMAS, fit_of, page_of, summary, words


@pytest.fixture(scope="module")
def figures():
    return Figures.of(
        Review.of(fit_of(DATA, name=NAME, input_warnings="A <b>split</b>?\nA gap.", sticks=15)), 0.03
    )


@pytest.fixture(scope="module")
def page(figures):
    return render(figures)


def test_the_page_opens_with_the_figures_of_performance(figures, page):
    opening = words(page[: page.index("<figure")])
    table = jl.performance(figures.draws.result, risk_free=0.03)
    reported, true, lower, upper = map(formats.percent, table.loc["volatility"])
    assert "40 weeks ending 2020-01-03 to 2020-10-02" in opening
    assert f"Volatility, a year {reported} {true} {lower} to {upper}" in opening
    assert f"A volatility of {true} a year" in opening
    assert f"Sharpe ratio {table.loc['sharpe', 'reported']:.2f}" in opening
    assert f"error is {formats.percent(table.loc['error', 'true'])} on the closing price" in opening
    assert "in 1 week: it is in the one that ends on 2020-02-21" in opening
    assert "No check found a problem" in opening
    assert "†" not in page
    assert "trusted" not in page


def test_text_stays_text_and_the_page_needs_nothing_else(page):
    assert not re.search("<script|<b>|<link|src=|http:|https:", page)
    assert NAME in words(page)
    assert "A <b>split</b>?" in words(page)
    assert page.count("<figure") == 7


def test_a_faulty_run_marks_every_estimate():
    text = words(page_of(fit_of(without(DATA, [3], [4]), SIGMAS * [[1], [2]], sticks=1)))
    assert re.search("Do not rely on this run.*The chains disagree.*Fit again with sticks=", text)
    assert "No check found" not in text
    assert "Log return, a year †" in text


def test_a_failed_check_marks_what_depends_on_it(figures):
    checks = figures.review.checks.copy()
    checks.loc["volatility clustering", ["passed", "advice"]] = [False, "Calm and wild."]
    text = words(
        render(dataclasses.replace(figures, review=dataclasses.replace(figures.review, checks=checks)))
    )
    assert "The model misses something in these prices. Calm and wild. Figures marked † are in doubt." in text
    assert "Value at risk, 99% †" in text
    assert "Log return, a year †" not in text
    assert "No check found" not in text


def test_too_many_large_losses_put_the_outlook_in_doubt(figures, page):
    assert "(in sample)" in page
    record = figures.review.record
    assert record.breaches.loc[95, "count"] == (record.forecasts["rank"] < 0.05).sum()
    verdict = dataclasses.replace(
        figures.review, record=Record(record.forecasts.assign(value_at_risk_99=0.0))
    ).verdict
    assert verdict.doubted == {"outlook"}
    assert "understates" in verdict.reasons[0]


def with_returns(figures, size, count, misprints=0):
    """Standard normal forecasts, and returns at the quantiles of a normal law of this size."""
    returns = size * stats.norm.ppf((np.arange(count) + 0.5) / count)
    returns[count // 2 : count // 2 + misprints] = 50.0
    limits = {f"value_at_risk_{level}": -np.expm1(stats.norm.ppf(1 - level / 100)) for level in (95, 99)}
    record = pd.DataFrame({"return": returns, "rank": stats.norm.cdf(returns), **limits})
    return dataclasses.replace(figures.review, record=Record(record))


def test_forecasts_too_wide_for_a_count_of_losses_to_show_put_the_outlook_in_doubt(figures):
    verdict = with_returns(figures, 0.8, 176).verdict
    (reason,) = verdict.reasons
    assert re.match("Returns were about 20% smaller .* overstates", reason)
    assert verdict.doubted == {"outlook"}
    assert re.search("larger .* understates", with_returns(figures, 1.3, 176).verdict.reasons[-1])


@pytest.mark.parametrize(("size", "count", "misprints"), [(0.8, 30, 0), (0.92, 1000, 0), (1.0, 148, 3)])
def test_chance_a_small_misfit_and_misprints_are_no_wrong_spread(figures, size, count, misprints):
    assert with_returns(figures, size, count, misprints).record.wrong_spread is None


def test_a_smoothed_fund_with_losses_not_yet_reported():
    data = jl.Observations(DATA.end, start=4.0, dates=DATES)
    plain = fit_of(data)
    model = jl.Model(
        jl.BrownianMotion(DRIFT, FREE), jl.GaussianNoise(COV), smoothing=jl.Smoothing(1.0, 0.0, 0.0)
    )
    latent = plain.latent["end"]
    backlog = 0 * latent.isel(time=0, drop=True) - 0.08
    latent = compat.groups(plain)["latent"].assign(
        end=latent - 0.04, unreported=0 * latent - 0.04, backlog_latest=backlog, backlog_older=backlog
    )
    fit = replaced(plain, latent=latent)
    fit.attrs.update(layout.attributes(model, {"smoothing_probability": 1.0}))
    text = words(page_of(fit))
    assert "The values are smoothed (probability over 99%): a report holds back 50.0%" in text
    assert re.search(r"The last report is about 4\.\d% above the true value: losses not yet reported", text)
    reported = re.search(r"Value at risk of the reported value, 95% (?:† )?([\d.]+)%", text)
    true = re.search(r"Value at risk, 95% (?:† )?([\d.]+)%", text)
    assert float(reported[1]) > float(true[1]) + 1


@pytest.mark.parametrize(
    "data",
    [
        jl.Observations(DATA.end, start=4.0),
        jl.Observations(np.full(40, np.nan), low=DATA.end, start=4.0),
        jl.Observations(DATA.end[:1], DATA.high[:1], 4.0, dates=DATES[:1]),
    ],
    ids=["no highs or dates", "lows alone", "one period"],
)
def test_sparse_series(data):
    page = page_of(fit_of(data))
    assert not re.search(r"\b(nan|inf|None)\b", page)


def test_a_result_of_an_earlier_release(tmp_path):
    jl.write_report(
        jl.load(Path(__file__).parents[1] / "stored" / "posterior-1.nc"), tmp_path / "report.html"
    )
    assert "Probably true" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_file_is_not_replaced_by_accident(tmp_path):
    (file := tmp_path / "report.html").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        jl.write_report(fit_of(DATA), file)
    assert file.read_text() == "mine"


def test_a_long_line_is_shortened_and_keeps_its_peaks():
    values = np.zeros(50_000)
    values[[123, 45_678]] = [1.0, -1.0]
    path = charts.chart([charts.Layer("line", "true", "", np.arange(50_000), values)], str).marks[0].path
    heights = np.array(path[1:].split(), int)[1::2]
    assert len(heights) <= 1200
    assert set(heights) == {74, 1000, 1926}


def test_the_index_sets_reported_against_true_and_links_what_exists():
    page = render_index(summary())
    assert re.findall('href="([^"]*)"', page) == ["a%20b/report.html"] * 2
    assert not re.search(r"<script|<b>|\bnan\b", page)
    assert f"{NAME} ok over 99% 5.0% 12.0% 1.0% to 20.0% 0.05 0.12 0.01 to 0.20 5.0% 11.0% 9.0%" in words(
        page
    )
    assert "Unsure doubtful over 99% 5.0% 12.0% †" in words(page)
    assert "Unsure: Do not rely on it. The chains disagree." in words(page)
    assert "alpha" not in page.lower()
    assert "Broken: No <b>prices</b>." in words(page)


def test_the_index_of_funds_that_all_failed():
    assert "Broken failed" in words(render_index(summary().loc[["Broken"], ["status", "file", "notes"]]))
