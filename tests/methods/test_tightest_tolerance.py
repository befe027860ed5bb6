"""The default method at tolerances that the reference tables cannot check, against quadrature or far finer grids."""

import numpy as np
import pytest
from batches import mixes_styles
from quadrature import SPOT, by_quadrature
from scipy.special import ndtr

import gpupricer as gp

COUNT = 60


@mixes_styles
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


def test_a_dividend_an_hour_before_expiry_on_the_refined_grid():
    """The lattice has no room for it. The value is Crank–Nicolson's, from 20,000 and 40,000 cells."""
    dividends = [(1.6352940589702207 - 0.25 * quarter, 2.595560967801657) for quarter in range(7)]
    terms = {"kind": "put", "exercise": "european", "spot": 100, "strike": 87.9560220016941, "dividends": dividends}
    terms |= {"expiry": 1.6354364273953024, "volatility": 0.49532946662780647, "rate": 0.07835931994202225}
    assert gp.price(**terms, tolerance=1e-6).price == pytest.approx(19.4568012, abs=1e-4)


def test_digitals_with_a_dividend_just_before_expiry():
    """Given the last move, a digital pays if the spot was above one level before the dividend."""
    random, count, rate, tolerance = np.random.default_rng(1), 300, 0.04, 1e-4
    expiry, volatility = random.uniform(0.1, 2, (count, 1)), random.uniform(0.15, 0.7, (count, 1))
    strike = SPOT * np.exp(random.uniform(-1.5, 1.5, (count, 1)) * volatility * np.sqrt(expiry))
    wait, amount = 10 ** random.uniform(-6, -1.5, (count, 1)), random.uniform(0.2, 3, (count, 1))
    draws, weights = np.polynomial.hermite_e.hermegauss(80)
    drift, when = rate - volatility**2 / 2, expiry - wait
    level = strike * np.exp(-drift * wait - volatility * np.sqrt(wait) * draws) + amount
    chances = ndtr((np.log(SPOT / level) + drift * when) / (volatility * np.sqrt(when)))
    expected = np.exp(-rate * expiry) * (chances @ weights / weights.sum())[:, None]
    terms = {"spot": SPOT, "strike": strike, "expiry": expiry, "volatility": volatility, "rate": rate}
    dividends = np.stack([when, amount], axis=-1)[:, None]
    found = gp.price(kind="cash_call", exercise="european", **terms, dividends=dividends, tolerance=tolerance)
    assert found.price == pytest.approx(expected, abs=tolerance)
