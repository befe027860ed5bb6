"""Right values for one dividend or one exercise date, by quadrature."""

from itertools import pairwise

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr

SPOT, REACH = 100.0, 11


def by_quadrature(sign, strike, expiry, volatility, rate, when, dividend, may_exercise):
    """After the event the option is European, so its value is one integral of the Black–Scholes formula."""

    def spot_at(draw):
        return SPOT * np.exp((rate - volatility**2 / 2) * when + volatility * np.sqrt(when) * draw)

    def held(draw):
        spot, cash = max(spot_at(draw) - dividend, 1e-300), strike * np.exp(-rate * (expiry - when))
        deviation = volatility * np.sqrt(expiry - when)
        d1 = np.log(spot / cash) / deviation + deviation / 2
        return sign * (spot * ndtr(sign * d1) - cash * ndtr(sign * (d1 - deviation)))

    def gain(draw):
        return sign * (spot_at(draw) - strike) - held(draw)

    def weighted(draw):
        return (held(draw) + may_exercise * max(gain(draw), 0)) * np.exp(-draw * draw / 2) / np.sqrt(2 * np.pi)

    kinks = [brentq(gain, -REACH, REACH)] if gain(-REACH) * gain(REACH) < 0 else []
    edges = sorted([*range(-REACH, REACH + 1), *kinks])
    return np.exp(-rate * when) * sum(quad(weighted, *ends, epsabs=1e-9)[0] for ends in pairwise(edges))
