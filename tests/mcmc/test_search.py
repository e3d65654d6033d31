"""What the search leaves for the proposals to begin with."""

import numpy as np
from scipy import special, stats

from jaxlevy.mcmc.search import covering_plateaus

CENTRE = np.array([0.8, 0.0])
ROOT = np.array([[0.5, 0.0], [0.3, 1.0]])


def test_a_gaussian_is_left_as_it_is():
    centre, root = covering_plateaus(stats.multivariate_normal(CENTRE, ROOT @ ROOT.T).logpdf, CENTRE, ROOT)
    assert centre is CENTRE and root is ROOT


def test_the_log_of_a_scale_that_may_be_zero_is_covered():
    """The scale has the paper's Gamma(0.1) prior, and is measured as 2 ± 1."""

    def log_density(points):
        return 0.1 * points[:, 0] - (np.exp(points[:, 0]) - 2) ** 2 / 2 - points[:, 1] ** 2 / 2

    centre, root = covering_plateaus(log_density, CENTRE, np.diag([0.5, 1.0]))
    grid = np.linspace(-200, 4, 20_000)
    masses = special.softmax(log_density(np.c_[grid, np.zeros_like(grid)]))
    assert masses[np.abs(grid - CENTRE[0]) < 3 * 0.5].sum() < 0.6
    assert masses[np.abs(grid - centre[0]) < 3 * root[0, 0]].sum() > 0.9
    np.testing.assert_allclose(root[1], [0.0, 1.0])
