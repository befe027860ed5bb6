"""The default method at 1e-7, which is below the reference tables' own error, on contracts with one event."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr

import gpupricer as gp

SPOT, COUNT, REACH = 100.0, 60, 11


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


@pytest.mark.parametrize(
    ("kind", "exercise", "largest_dividend"),
    [("put", "european", 5), ("call", "european", 5), ("call", "american", 5), ("put", "bermudan", 0)],
)
def test_against_quadrature(kind, exercise, largest_dividend):
    random = np.random.default_rng(7)
    expiry, volatility = 10 ** random.uniform(-2, 0.6, COUNT), 10 ** random.uniform(-1.1, 0, COUNT)
    strike = SPOT * np.exp(random.normal(size=COUNT) * volatility * np.sqrt(expiry))
    terms = {"strike": strike, "expiry": expiry, "volatility": volatility, "rate": random.uniform(0.001, 0.1, COUNT)}
    when, dividend = expiry * random.uniform(0.02, 0.98, COUNT), largest_dividend * random.random(COUNT)
    events = {"dividends": np.column_stack([when, dividend])[:, None], "exercise_times": when[:, None]}
    found = gp.price(kind=kind, exercise=exercise, spot=SPOT, **terms, **events, tolerance=1e-7).price

    sign = 1 if kind == "call" else -1
    expected = np.vectorize(by_quadrature)(sign, *terms.values(), when, dividend, exercise != "european")
    assert (abs(found - expected) / np.maximum(SPOT, strike)).max() < 1e-7
