"""The examples in the docstrings. The names that they may assume are listed in the package's docstring."""

import doctest
import importlib
import re
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import signal

import jaxlevy as jl

PACKAGE = Path(jl.__file__).parent
ASSUMED = re.findall(r"^    (\w+)  ", jl.__doc__, re.MULTILINE)
NOISE = jl.GaussianNoise(jl.Covariance(0.002, 0.002, 0.5))


def examples():
    for file in sorted(PACKAGE.rglob("*.py")):
        if ">>> " in file.read_text(encoding="utf-8"):
            name = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
            found = doctest.DocTestFinder().find(importlib.import_module(name), globs={})
            yield from (pytest.param(test, id=test.name) for test in found if test.examples)


@pytest.fixture(scope="module")
def model():
    return jl.Model(jl.BrownianMotion(0.0, dist.LogNormal(np.log(0.02), 0.5)), NOISE)


@pytest.fixture(scope="module")
def longer_data():
    drawn = jl.simulate(jl.Model(jl.BrownianMotion(0.0, 0.02), NOISE), 48).data
    return jl.Observations(drawn.end, drawn.high, dates=pd.date_range("2020-01-03", periods=48, freq="W-FRI"))


@pytest.fixture(scope="module")
def data(longer_data):
    return jl.Observations(longer_data.end[:40], longer_data.high[:40], dates=longer_data.dates[:40])


@pytest.fixture(scope="module")
def idata(model, data):
    return jl.fit(model, data, method="wiener-hopf", draws=200)


@pytest.fixture(scope="module")
def monthly_prices():
    returns = signal.lfilter([0.5], [1, -0.5], np.random.default_rng(0).normal(0.006, 0.03, 120))
    return pd.Series(100 * np.exp(returns.cumsum()), pd.date_range("2010-01-31", periods=120, freq="ME"))


@pytest.fixture(scope="module")
def monthly_index(monthly_prices):
    own = np.random.default_rng(1).normal(0.0, 0.02, 120)
    returns = np.random.default_rng(0).normal(0.006, 0.03, 120) + own
    return pd.Series(100 * np.exp(returns.cumsum()), monthly_prices.index)


@pytest.mark.parametrize("name", jl.__all__)
def test_every_public_name_has_an_example(name):
    assert doctest.DocTestParser().get_examples(getattr(jl, name).__doc__)


@pytest.mark.examples
@pytest.mark.parametrize("test", list(examples()))
def test_the_example_gives_what_it_shows(test, request, tmp_path, monkeypatch):
    source = "".join(example.source for example in test.examples)
    for name in ASSUMED:
        if re.search(rf"(?<![\w.]){name}\b", source) and not re.search(rf"^{name} = ", source, re.MULTILINE):
            test.globs[name] = request.getfixturevalue(name)
    monkeypatch.chdir(tmp_path)
    report = []
    failed = (
        doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test, out=report.append).failed
    )
    pyplot.close("all")
    assert not failed, "".join(report)
