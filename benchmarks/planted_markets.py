"""How well `fit_market` finds planted markets. Usage: planted_markets.py [DRAWS], each with new dates and quotes."""

import sys
import warnings

import numpy as np
import pandas as pd
from timing import print_table  # which also puts the tests' helpers on the path

# isort: split
from planted import AS_OF, MONTHLIES, WEEKLIES, every, planted_chain

import gpupricer as gp


def planted_markets(random):
    def within(days):
        return str((AS_OF + pd.offsets.BDay(int(random.integers(1, days * 5 // 7)))).date())

    return {
        "Nothing": {},
        "Borrowing of 2%": {"dividend_yield": 0.02},
        "Borrowing of 40%": {"dividend_yield": 0.4, "level": 0.8},
        "Quarterly, 2.7% a year": {"dividends": every(91.31, within(91), 0.8)},
        "Quarterly, 1% a year": {"dividends": every(91, within(91), 0.3)},
        "Quarterly, and borrowing of 5%": {"dividends": every(91, within(91), 0.8), "dividend_yield": 0.05},
        "Monthly": {"dividends": every(30.44, within(30), 0.5)},
        "Interim and final": {"dividends": every(182, within(182), [1.0, 2.4])},
        "Yearly": {"dividends": every(365, within(350), 3.5)},
        "Special": {"dividends": [(within(280), 5.0)]},
        "Quarterly and special": {"dividends": sorted([*every(91, within(91), 0.6), (within(280), 6.0)])},
        "Quarterly, on a falling curve": {"dividends": every(91, within(91), 0.8), "rate": {0.25: 0.05, 2: 0.04}},
        "Quarterly, with earnings": {
            "dividends": every(91, within(91), 0.8),
            "events": [(within(60), 0.06)],
            "slope": random.uniform(-0.3, 0.5),
        },
    }


def errors(seed, truth):
    """Of the rate, the borrowing, a year's dividends and the event; and whether the first ex-date is in its range."""
    truth = {"rate": (0.002, 0.02, 0.045, 0.06)[seed % 4], "dividend_yield": 0.0, "dividends": []} | truth
    events = [(date, "implied") for date, _ in truth.get("events", [])]
    found = gp.fit_market(planted_chain(seed, [*WEEKLIES, *MONTHLIES], **truth), events=events)
    true_rate = gp.Market(spot=1, rate=truth["rate"], volatility=0).rate(expiry=1)
    # The year ends at an expiration, so that no dividend is counted on one side only for being a day out.
    paid = sum(amount for date, amount in truth["dividends"] if date <= "2026-03-20")
    total, first = found.dividends.query("ex_date <= '2026-03-20'").amount.sum(), found.dividends[:1]
    return (
        found.rate(expiry=1) - true_rate,
        found.dividend_yield(expiry=1) - truth["dividend_yield"],
        total / paid - 1 if paid else float(total > 0),
        found.events.deviation.sum() / 0.06 - 1 if events else np.nan,
        pd.Series(truth["dividends"][0][0], dtype="M8[us]").between(first.earliest.min(), first.latest.max()).item()
        if paid
        else np.nan,
    )


def report(draws):
    warnings.simplefilter("ignore", UserWarning)
    markets = [planted_markets(np.random.default_rng(100 + seed)) for seed in range(draws)]
    for name in markets[0]:
        *sizes, is_in_range = np.abs([errors(seed, each[name]) for seed, each in enumerate(markets)]).T
        cells = [
            f"{100 * np.median(each):.{places}f}; {100 * each.max():.{places}f}" * bool(each.max() >= 0)
            for each, places in zip(sizes, (2, 2, 1, 1), strict=True)
        ]
        yield name, *cells, f"{is_in_range.sum():.0f} of {draws}" * bool(is_in_range.sum() >= 0)


if __name__ == "__main__":
    header = "Planted", "Rate, points", "Borrowing, points", "A year's dividends, %", "Event, %", "Ex-date in its range"
    print_table(header, report(int(sys.argv[1]) if sys.argv[1:] else 12))
