"""Two formulas that get used for the American put, and are not its value."""

from functools import partial

import numpy as np

import gpupricer as gp
from gpupricer.studies.findings import Findings

_STRIKE, _EXPIRY, _VOLATILITY, _RATE = 100, 1, 0.2, 0.1


def approximations() -> list[Findings]:
    """The error of Wang's 2007 formula, which was published as exact, and of the European value."""
    from scipy.special import ndtr

    spots = np.arange(70.0, 131)
    put = partial(gp.price, kind="put", spot=spots, expiry=_EXPIRY, volatility=_VOLATILITY, rate=_RATE)
    american, european = put(strike=_STRIKE).price, put(strike=_STRIKE, exercise="european").price
    grown = put(strike=_STRIKE * np.exp(_RATE * _EXPIRY), exercise="european").price
    d = (np.log(spots / _STRIKE) - _VOLATILITY**2 * _EXPIRY / 2) / (_VOLATILITY * np.sqrt(_EXPIRY))
    wang = grown * ndtr(-d) + np.maximum(_STRIKE - spots, european) * ndtr(d)
    rows = [
        {"spot": int(spots[k]), "American": american[k], "Wang": wang[k], "European": european[k]}
        for k in range(0, len(spots), 10)
    ]
    curves = {"Wang's formula": (spots, wang - american), "European value": (spots, european - american)}
    title = "American put, K 100, 1 year, volatility 20%, rate 10%"
    return [Findings(title, rows, curves, "Spot (currency)", "Error (currency)", ("linear", "linear"))]
