"""Checks the default method on random contracts against much finer solutions. Usage: fresh_draws.py [SEED] [SCALE]

Each line gives the largest error as a share of the tolerance, which must stay below 1.
"""

import sys

import numpy as np
from timing import print_table

import gpupricer as gp

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)
KINDS = ("straddle", "cash_call", "cash_put", "asset_call", "asset_put", "call_spread", "put_spread", "supershare")


def draw(random, count, expiry=(1 / 365, 3), volatility=(0.1, 0.8), rate=(0, 0.08), dividend_yield=(0, 0.06)):
    expiries, volatilities = (np.exp(random.uniform(*np.log(ends), count)) for ends in (expiry, volatility))
    deviation = np.minimum(volatilities * np.sqrt(expiries), 1.5)
    return {
        "kind": random.choice(["call", "put"], count),
        "spot": 100.0,
        "strike": 100 * np.exp(random.uniform(-2.5, 2.5, count) * deviation),
        "expiry": expiries,
        "volatility": volatilities,
        "rate": random.uniform(*rate, count),
        "dividend_yield": random.uniform(*dividend_yield, count) * (random.random(count) < 0.8),
    }


def with_dividends(random, terms, largest=1.5, dates=10):
    count = len(terms["expiry"])
    times = random.uniform(0, 0.25, (count, 1)) + 0.25 * np.arange(dates)
    times = times if dates > 1 else random.random((count, 1)) ** 2 * terms["expiry"][:, None]
    amounts = np.broadcast_to(random.uniform(0, largest, (count, 1)), times.shape)
    return terms | {"dividends": np.stack([times, amounts], axis=-1)}


def families(random, scale):
    many, few = int(50_000 * scale), int(500 * scale)
    yield "usual", draw(random, 2 * many), by_boundary
    near = draw(random, many, rate=(0, 0.15))
    gap = random.normal(size=many) * random.choice([0.05, 1], many) * near["volatility"] * np.sqrt(near["expiry"])
    yield "a yield next to the rate", near | {"dividend_yield": near["rate"] * np.exp(np.minimum(gap, 1))}, by_boundary
    wide = draw(random, many, expiry=(1e-5, 30), volatility=(0.03, 4), rate=(0, 0.3), dividend_yield=(0, 0.4))
    yield "wide", wide, by_boundary
    yield "usual, against a grid", draw(random, few), by_grid
    yield "quarterly dividends", with_dividends(random, draw(random, 4 * few, expiry=(0.02, 2.5))), by_grid
    yield "a large dividend", with_dividends(random, draw(random, few, expiry=(0.05, 2)), 50, 1), by_grid
    yield "negative rates", draw(random, few, (0.3, 8), (0.05, 0.5), (-0.07, 0.02), (-0.08, 0)), by_grid
    dated = draw(random, few, expiry=(0.2, 5)) | {"exercise": "bermudan"}
    yield "Bermudan", dated | {"exercise_times": random.random((few, 6)) * dated["expiry"][:, None]}, by_grid
    others = with_dividends(random, draw(random, few, expiry=(0.02, 2), rate=(-0.02, 0.08)))
    others |= {"kind": random.choice(KINDS, few), "upper_strike": others["strike"] * random.uniform(1.02, 1.4, few)}
    styles = {"exercise": random.choice(["american", "european", "bermudan"], few), "exercise_times": [0.1, 0.6]}
    yield "other payoffs", others | styles, by_grid


def by_boundary(terms):
    return gp.price(**terms, method=gp.AndersenLake(30, 32, 26, 180), errors="coerce").price


def by_grid(terms):
    coarse, fine = (gp.price(**terms, method=gp.CrankNicolson(n, n // 4)).price for n in (2500, 5000))
    return fine + (fine - coarse) / 3


def report(seed, scale):
    for name, terms, reference in families(np.random.default_rng(seed), scale):
        truth, unit = reference(terms), np.maximum(100, terms["strike"])
        if "upper_strike" in terms:
            unit = np.where(np.char.startswith(terms["kind"], "cash"), 1, unit)
            unit = np.where(terms["kind"] == "supershare", 1 / (terms["upper_strike"] - terms["strike"]), unit)
        cells = []
        for tolerance in TOLERANCES:
            result = gp.price(**terms, tolerance=tolerance, errors="coerce")
            refused = f", {(~result.ok).sum()} refused" if not result.ok.all() else ""
            cells.append(f"{np.nanmax(abs(result.price - truth) / unit) / tolerance:.2f}{refused}")
        yield name, f"{np.isfinite(truth).sum():,}", *cells


if __name__ == "__main__":
    seed, scale = (float(text) for text in [*sys.argv[1:], *["1", "1"][len(sys.argv) - 1 :]])
    print_table(("Family", "Contracts", *(f"{tolerance:.0e}" for tolerance in TOLERANCES)), report(int(seed), scale))
