"""European calls against two vectorised libraries. They need `pip install ".[bench]"`."""

import os

# Both would otherwise use every core.
os.environ |= {"RAYON_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}

from functools import partial

import fast_vollib
import numpy as np
from pyvolr import bs
from timing import print_table, time_ratio, timed
from workloads import european_calls

import gpupricer as gp


def races():
    terms, values = european_calls()
    volatility, count = terms.pop("volatility"), len(values)
    market = [terms[name] for name in ("spot", "strike", "expiry", "rate")]
    prices = {"gpupricer": lambda: gp.price(**terms, volatility=volatility, threads=1).price}
    inversions = {"gpupricer": lambda: gp.implied_volatility(price=values, **terms, threads=1).volatility}
    for backend in ("numpy", "numba"):
        name, options = f"fast-vollib on {backend}", {"return_as": "numpy", "backend": backend}
        prices[name] = partial(fast_vollib.fast_black_scholes, "c", *market, volatility, **options)
        inversions[name] = partial(fast_vollib.fast_implied_volatility, values, *market, "c", **options)
    prices["pyvolr"] = partial(bs.price, "c", *market, volatility)
    inversions["pyvolr"] = partial(bs.implied_vol, values, "c", *market)
    for name in prices:
        cells = []
        for calls, expected, unit in ((prices, values, np.maximum(*market[:2])), (inversions, volatility, 1)):
            found, seconds = timed(calls[name])
            ratio = time_ratio(calls[name], calls["gpupricer"], 7) if name != "gpupricer" else 1
            cells += f"{seconds / count * 1e9:,.0f}", f"{np.max(abs(found - expected) / unit):.0e}", f"{ratio:.1f}×"
        yield name, *cells


if __name__ == "__main__":
    print_table(("Library", "Price, ns", "Error", "Over ours", "Volatility, ns", "Error", "Over ours"), races())
