"""Prices on the GPU if there is one, and says why not if there is none.

It prints:

    5,000 trees on …; the middle price is 9.8739
"""

import numpy as np

import gpupricer as gp

terms = {"kind": "put", "spot": 100, "strike": np.linspace(50, 150, 5000), "expiry": 1, "volatility": 0.3, "rate": 0.05}
try:
    result = gp.price(**terms, method=gp.Binomial(1000), backend="cupy")
except RuntimeError as reason:
    print(reason)
    result = gp.price(**terms, method=gp.Binomial(1000))
print(f"{result.price.size:,} trees on {result.backend}; the middle price is {result.price[2500]:.4f}")
