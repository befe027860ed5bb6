"""What each term of the market costs, over the same contracts without it. One thread, through the public call."""

from functools import partial

import numpy as np
from timing import print_table, time_ratio
from workloads import european_calls, repeated

import gpupricer as gp

QUARTERS = 0.1 + np.arange(12) / 4
CASH = [(time, 0.5) for time in QUARTERS]
TERMS = {
    "a rate curve": {"rate": {"1w": 0.053, "3m": 0.051, "6m": 0.049, 1: 0.045, 2: 0.042}},
    "a yield curve": {"dividend_yield": {"1m": 0.06, "3m": 0.04, 1: 0.02}},
    "a volatility curve": {"volatility": {"1w": 0.4, "1m": 0.37, "3m": 0.34, "6m": 0.32, 1: 0.3}},
    "one event": {"events": [(0.1, 0.06)]},
    "quarterly events": {"events": [(time, 0.06) for time in QUARTERS]},
    "quarterly proportional dividends": {"proportional_dividends": [(time, 0.005) for time in QUARTERS]},
    "quarterly escrowed cash dividends": {"dividends": CASH, "dividend_model": "escrowed"},
    "exercise from a month": {"exercise_from": 1 / 12},
}


def priced(terms):
    return partial(gp.price, **terms, threads=1)


def report():
    european, _ = european_calls()
    american, _ = repeated("vanilla", 4)
    for name, term in {"a future": {"spot": None}, "a forward beside the spot": {}}.items():
        ratios = []
        for terms in (european, american):
            forward = terms["spot"] * np.exp((terms["rate"] - terms.get("dividend_yield", 0)) * terms["expiry"])
            given = (
                {key: values for key, values in terms.items() if key != "dividend_yield"} | {"forward": forward} | term
            )
            same = terms | {"spot": forward, "dividend_yield": terms["rate"]} if term else terms
            ratios.append(time_ratio(priced(given), priced(same)))
        yield name, f"{ratios[0]:.2f}", "", f"{ratios[1]:.2f}"
    for name, term in TERMS.items():
        # The same contracts have the curve's value at one year for their whole life.
        flat = {key: curve[1] for key, curve in term.items() if isinstance(curve, dict)}
        in_europe = (
            "" if "exercise_from" in term else f"{time_ratio(priced(european | term), priced(european | flat)):.2f}"
        )
        peers = american | flat | {"dividends": CASH}, american | flat
        yield name, in_europe, *(f"{time_ratio(priced(american | term), priced(peer), 7):.2f}" for peer in peers)


if __name__ == "__main__":
    print_table(("Term", "European", "American, over one with quarterly cash dividends", "Over a plain one"), report())
