"""The pictures and the page."""

import base64
import html
import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxlevy as jl
from jaxlevy.report import findings
from jaxlevy.report.page import render
from jaxlevy.results.draws import Draws
from tests.made import FREE, SIGMA, brownian, brownian_series, made, without

NAME = '=1+1 <script>alert("x")</script> $\\bad{$ {{ 7 * 7 }}'
DATES = pd.date_range("2020-01-03", periods=40, freq="W-FRI")
DATA = brownian_series(40, dates=DATES)[0]
RANDOM = np.random.default_rng(0)
SIGMAS = SIGMA * np.exp(0.01 * RANDOM.normal(size=(2, 200)))
ERRORS = 0.004 * RANDOM.normal(size=(2, 200, 40, 2)) + 0.05 * (np.arange(40) == 7)[:, None]


def fit_of(data, sigma=SIGMAS, **settings):
    paths = np.nan_to_num(np.c_[data.end, data.extreme], nan=4.0) - ERRORS[:, :, : len(data)]
    return brownian(data, sigma, paths=paths, shape=(2, 200), **settings)


def words(page):
    return html.unescape(re.sub(r"<[^>]*>", " ", page))


@pytest.fixture(scope="module")
def page():
    return render(fit_of(DATA, name=NAME, input_warnings="A <b>split</b>?\nA gap.", sticks=15))


def test_the_page_opens_with_the_findings_in_familiar_units(page):
    opening = words(page[: page.index("<img")])
    assert "40 weeks ending 2020-01-03 to 2020-10-02" in opening
    assert "volatility of 21.7% a year" in opening  # 0.03 sqrt(365.25 / 7)
    assert re.search(r"error is 0\.4\d% on the closing price", opening)
    assert "in 1 week: it is in the one that ends on 2020-02-21" in opening
    assert "The run can be trusted" in opening


def test_text_stays_text_and_the_page_needs_nothing_else(page):
    assert not re.search("<script|<b>|<link|http:|https:", page)
    assert NAME in words(page)
    assert "A <b>split</b>?" in words(page)
    sources = re.findall(r'src="([^"]*)"', page)
    assert len(sources) == 4
    for source in sources:
        ElementTree.fromstring(base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")))


def test_a_doubtful_run_says_so():
    text = words(render(fit_of(without(DATA, [3], [4]), SIGMAS * [[1], [2]], sticks=1)))
    assert "can be trusted" not in text
    assert re.search("Do not rely on this run.*The chains disagree.*Fit again with sticks=", text, re.S)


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
    assert not re.search(r"\bnan\b|\binf\b|None", words(render(fit_of(data))))


def test_an_infinite_volatility_is_not_given_a_number():
    fit = made(jl.StudentLevy(0.0, SIGMA, FREE), DATA, {"alpha": np.tile([0.9, 3.0], 50)})
    assert "infinite with probability 50%" in findings.volatility(Draws.of(fit))


def test_a_file_is_not_replaced_by_accident(tmp_path):
    (file := tmp_path / "report.html").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        jl.write_report(fit_of(DATA), file)
    assert file.read_text() == "mine"


@pytest.mark.parametrize("plot", ["plot_path", "plot_errors", "plot_calibration", "plot_filter"])
def test_plots_draw_on_the_given_axes_with_names_as_text(plot, monkeypatch):
    ranks = pd.DataFrame(RANDOM.random((40, 3)), DATES, ["end", "high", "effective_share"])
    monkeypatch.setattr("jaxlevy.report.plots.one_step", lambda *_: ranks)  # it has tests of its own
    ax, name = Figure().subplots(), "$\\bad{$ fund"
    assert getattr(jl, plot)(fit_of(DATA, name=name), ax) is ax
    assert ax.get_title("left").startswith(name)
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)  # mathtext would fail here


def test_plots_show_the_numbers_of_the_tables():
    fit = fit_of(DATA)
    table, future = jl.true_path(fit), jl.forecast(fit, 3, paths=400)
    axes = (jl.plot_path(fit, Figure().subplots()), jl.plot_forecast(future, Figure().subplots()))
    path, fan = ({line.get_label(): line for line in ax.lines} for ax in axes)
    np.testing.assert_allclose(path["true end (90%)"].get_ydata(), table["end"])
    np.testing.assert_allclose(path["reported high"].get_ydata(), np.exp(DATA.high))
    np.testing.assert_allclose(fan["median"].get_ydata()[1:], future.quantiles()[0.5])
    assert fan["median"].get_xdata()[-1] == np.datetime64("2020-10-23")


def test_plots_refuse_what_they_cannot_show():
    with pytest.raises(ValueError, match="No high was reported"):
        jl.plot_errors(fit_of(jl.Observations(DATA.end, start=4.0)), of="high")
    with pytest.raises(TypeError, match=r"jaxlevy\.forecast"):
        jl.plot_forecast(fit_of(DATA))
