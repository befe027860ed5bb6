"""The default method at 1e-7, which is below the reference tables' own error, on contracts with one event."""

import numpy as np
import pytest
from batches import mixes_styles
from quadrature import SPOT, by_quadrature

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
