"""Prices a chain from arrays, with Greeks.

It prints:

         price   delta   gamma     vega   theta      rho status
    2   7.603   0.563   0.022   27.73    -8.94    24.23     ok
    7   6.553  -0.454   0.024   27.63    -5.33   -19.45     ok
"""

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
