"""The Matplotlib pictures."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxlevy as jl
from tests.report.fits import DATA, DATES, fit_of


@pytest.mark.parametrize("plot", ["plot_path", "plot_errors", "plot_calibration", "plot_filter"])
def test_plots_draw_on_the_given_axes_with_names_as_text(plot, monkeypatch):
    ranks = pd.DataFrame(np.random.default_rng(0).random((40, 3)), DATES, ["end", "high", "effective_share"])
    monkeypatch.setattr("jaxlevy.report.plots.one_step", lambda *_: ranks)  # it has tests of its own
    ax = Figure().subplots()
    name = "$\\bad{$ fund"
    assert getattr(jl, plot)(fit_of(DATA, name=name), ax) is ax
    assert ax.get_title("left").startswith(name)
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)  # mathtext would fail here


def test_plots_show_the_numbers_of_the_tables():
    fit = fit_of(DATA)
    table = jl.true_path(fit)
    future = jl.forecast(fit, 3, paths=400)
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
