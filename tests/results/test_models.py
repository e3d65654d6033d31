"""A stored fit or a checkpoint meets a class or a prior that has the same name and computes something else."""

import warnings

import numpyro.distributions as dist
import pytest

import jaxlevy as jl
from jaxlevy.model.parameters import Parameters
from jaxlevy.results import compat
from tests import brownian_posterior
from tests.scripted_fit import SETTINGS

MODEL, DATA = brownian_posterior.problem()


def own_class(speed):
    class Paced(jl.Subordinated):
        drift: float
        sigma: float

        def clock(self, key, t):
            return speed * t

    return Paced


def fit(kind, folder, transform=dist.transforms.ExpTransform):
    model = jl.Model(
        kind(1.0, dist.TransformedDistribution(dist.Normal(-0.7, 0.5), transform())), MODEL.noise
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)
        return jl.fit(model, DATA, checkpoint=folder, **SETTINGS)


@pytest.fixture(scope="module")
def original():
    return own_class(1.0)


@pytest.fixture(scope="module")
def folder(original, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    compat.write(fit(original, folder), folder / "fit.nc")
    return folder


def risk(folder):
    return jl.forecast(jl.load(folder / "fit.nc"), 1, paths=600).quantiles().iloc[0, 0]


def test_a_later_class_of_the_same_name_changes_no_forecast(folder):
    before = risk(folder)
    own_class(25.0)
    assert risk(folder) == before


def test_only_a_class_that_computes_the_same_may_stand_in(folder, monkeypatch):
    before = risk(folder)
    monkeypatch.setattr(
        Parameters, "defined_classes", [x for x in Parameters.defined_classes if x.__name__ != "Paced"]
    )
    with pytest.raises(ValueError, match="your own class Paced"):
        risk(folder)
    own_class(1.1)
    with pytest.raises(ValueError, match="not the one that was fitted"):
        risk(folder)
    own_class(1.0)
    assert risk(folder) == before


def test_a_checkpoint_refuses_an_edited_class_and_another_transform(original, folder, computed):
    with pytest.raises(ValueError, match="classes or priors compute"):
        fit(own_class(1.1), folder)
    with pytest.raises(ValueError, match="classes or priors compute"):
        fit(original, folder, dist.transforms.SoftplusTransform)
    assert fit(original, folder).posterior.sizes["draw"] == SETTINGS["draws"]
    assert not computed
