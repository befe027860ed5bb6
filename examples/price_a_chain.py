"""Prices a chain from arrays, with Greeks."""

import numpy as np

import gpupricer as gp

strikes = np.arange(90, 111, 5)
result = gp.price(
    kind=[["call"], ["put"]],
    spot=100,
    strike=strikes,
    expiry=0.5,
    volatility=0.25,
    rate=0.04,
    dividends=[(0.2, 0.75)],
    greeks=True,
)
print(result.to_frame().drop(columns="message").round(4))
