"""Bayesian inference for prices that are reported with error.

Names load on first use, so that the command line and the file reader start without JAX.
``__init__.pyi`` lists them.

The docstrings' examples run in an empty folder, and may use these names:

    model           Brownian motion with Gaussian noise, in which only sigma is unknown
    data            weekly closes and highs from that model, with sigma 0.02
    longer_data     the same series with some later weeks
    idata           ``fit(model, data, method="wiener-hopf", draws=200)``
    monthly_prices  a pandas Series of a fund's smoothed monthly values
    monthly_index   the market that the fund follows
"""

import lazy_loader

__version__ = "0.7.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
