"""Checks the default method on random contracts against much finer solutions.

Usage: fresh_draws.py [SEED] [SCALE] [FAMILY ...], where a family is given by the start of its name.

Prices: the largest error as a share of each tolerance, which must stay below 1. Greeks: scale-free errors at the
default tolerance. Quotes: the largest gap to the volatility that made them, which must stay below 0.0005.
"""

import sys
from functools import partial

import numpy as np
from timing import at_expiry, print_table, scale_free, unit_of

import gpupricer as gp

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)
KINDS = ("straddle", "cash_call", "cash_put", "asset_call", "asset_put", "call_spread", "put_spread", "supershare")
DAY = 1 / 365
FINE_BOUNDARY = gp.AndersenLake(30, 32, 26, 180)
MARKETS = {
    "curves of rates and yields": ("rate", "dividend_yield"),
    "a volatility curve": ("volatility",),
    "events": ("events",),
    "proportional dividends": ("proportional_dividends",),
    "escrowed dividends": ("dividend_model",),
    "exercise from a later time": ("exercise_from",),
}
MARKETS["all but a volatility curve"] = [name for names in MARKETS.values() for name in names if name != "volatility"]
MOST_FOR_GREEKS = 10_000, 400  # by the boundary method, and by grids


def draw(random, count, expiry=(DAY, 3), volatility=(0.1, 0.8), rate=(0, 0.08), dividend_yield=(0, 0.06)):
    expiries, volatilities = (np.exp(random.uniform(*np.log(ends), count)) for ends in (expiry, volatility))
    deviation = np.minimum(volatilities * np.sqrt(expiries), 1.5)
    return {
        "kind": random.choice(["call", "put"], count),
        "spot": np.full(count, 100.0),
        "strike": 100 * np.exp(random.uniform(-2.5, 2.5, count) * deviation),
        "expiry": expiries,
        "volatility": volatilities,
        "rate": random.uniform(*rate, count),
        "dividend_yield": random.uniform(*dividend_yield, count) * (random.random(count) < 0.6),
    }


def with_dividends(random, terms, largest=1.5, times=None):
    """Quarterly, unless their times are given."""
    count = len(terms["expiry"])
    times = random.uniform(0, 0.25, (count, 1)) + 0.25 * np.arange(10) if times is None else times
    amounts = np.broadcast_to(random.uniform(0, largest, (count, 1)), times.shape)
    return terms | {"dividends": np.stack([times, amounts], axis=-1)}


def with_clusters(random, terms):
    """Dividends and exercise dates in threes, seconds to days apart, after today, before expiry and in between."""
    count, expiry = len(terms["expiry"]), terms["expiry"][:, None, None]
    gaps = np.cumsum(10 ** random.uniform(-6, -1.5, (count, 3, 3)), axis=2)
    times = (expiry * np.stack([gaps[:, 0], 0.5 + gaps[:, 1], 1 - gaps[:, 2]], axis=1)).reshape(count, 9)
    is_paid = random.random((count, 9)) < 0.6
    terms = with_dividends(random, terms, 0.7, times * is_paid) | {"exercise_times": np.where(is_paid, np.nan, times)}
    return terms | {"exercise": random.choice(["american", "european", "bermudan"], count)}


def curves(random, name, level):
    """Around each level, with five points from a week to five years."""
    count, times = len(level), np.array([0.02, 0.1, 0.3, 1, 3]) * random.uniform(0.6, 1.6, (len(level), 5))
    if name == "volatility":
        forward = level[:, None] * np.exp(random.normal(0, 0.3, (count, 5)))
        values = np.sqrt(np.cumsum(forward**2 * np.diff(times, prepend=0), axis=1) / times)
    else:
        values = level[:, None] + np.cumsum(random.normal(size=(count, 5)), axis=1) * random.choice(
            [0.003, 0.02], (count, 1)
        )
    return np.array([dict(zip(*curve, strict=True)) for curve in zip(times, values, strict=True)])


def in_market(random, terms, *names):
    """With these of the terms that change in time. Half of the contracts also get cash dividends."""
    count, expiry = len(terms["expiry"]), terms["expiry"]
    terms = with_dividends(random, terms)
    terms["dividends"][..., 1] *= (random.random((count, 1)) < 0.5) | ("dividend_model" in names)
    terms["exercise"] = random.choice(["american"] * 6 + ["european", "bermudan"], count)
    terms["exercise_times"] = random.random((count, 3)) * expiry[:, None]
    for name in names:
        if name in ("rate", "dividend_yield", "volatility"):
            terms[name] = curves(random, name, terms[name])
        elif name in ("events", "proportional_dividends"):
            times = np.minimum(expiry, 0.25)[:, None] * random.random((count, 1)) ** 2 + 0.25 * np.arange(10)
            terms[name] = with_dividends(random, terms, 0.12 if name == "events" else 0.02, times)["dividends"]
        else:
            terms[name] = np.full(count, "escrowed") if name == "dividend_model" else expiry * random.random(count) ** 2
    return terms


def with_still_weekends(random, terms):
    """A volatility curve with no variance, or next to none, over two days of each week."""
    curves = []
    for volatility, expiry in zip(terms["volatility"], terms["expiry"], strict=True):
        weekend = random.choice([0, 0, 1e-6])
        starts = (random.uniform(-2, 5) + 7 * np.arange(expiry / DAY // 7 + 2)) * DAY
        ends = np.column_stack([starts, starts + 2 * DAY]).ravel()
        shares = np.resize([1, weekend], len(ends))[ends > 0]
        ends = ends[ends > 0]
        variances = np.cumsum(shares * np.diff(ends, prepend=0))
        curves.append(dict(zip(ends, volatility * np.sqrt(variances / ends), strict=True)))
    return terms | {"volatility": np.array(curves)}


def shifted(values, move):
    if values.dtype != object:
        return values + move
    return np.array([{time: at + step for time, at in curve.items()} for curve, step in zip(values, move, strict=True)])


def beside_boundary(random, puts):
    """Those that are exercised anywhere, with spots from 0.003 to 0.3 deviations away from there, mostly above."""
    puts = puts | {"kind": np.full(len(puts["spot"]), "put")}
    deviation = puts["volatility"] * np.sqrt(puts["expiry"])
    low, high = np.full_like(deviation, -5.0), np.zeros_like(deviation)
    for _ in range(14):
        spot = puts["strike"] * np.exp((low + high) / 2 * deviation)
        is_exercised = gp.price(**puts | {"spot": spot}, greeks=True).gamma == 0
        low, high = np.where(is_exercised, [(low + high) / 2, high], [low, (low + high) / 2])
    offset = 0.3 * 0.01 ** random.random(len(low)) * random.choice([1, 1, 1, -1], len(low))
    return part_of(puts | {"spot": puts["strike"] * np.exp((high + offset) * deviation)}, low > -5)


def part_of(terms, which):
    return {name: values[which] for name, values in terms.items()}


def families(random, scale):
    many, few = int(50_000 * scale), int(500 * scale)
    stock = partial(draw, random, expiry=(0.02, 2.5))
    yield "usual", draw(random, 2 * many), by_boundary
    near = draw(random, many, rate=(0, 0.15))
    gap = random.normal(size=many) * random.choice([0.05, 1], many) * near["volatility"] * np.sqrt(near["expiry"])
    yield "a yield next to the rate", near | {"dividend_yield": near["rate"] * np.exp(np.minimum(gap, 1))}, by_boundary
    wide = draw(random, many, expiry=(1e-5, 30), volatility=(0.03, 4), rate=(0, 0.3), dividend_yield=(0, 0.4))
    yield "wide", wide, by_boundary
    yield "beside the boundary", beside_boundary(random, draw(random, many // 5)), by_boundary
    yield "usual, against a grid", draw(random, few), by_grid
    styles = {"exercise": random.choice(["american"] * 4 + ["european"], 4 * few)}
    yield "quarterly dividends", with_dividends(random, stock(4 * few) | styles), by_grid
    yield (
        "the same, beside the boundary",
        beside_boundary(random, with_dividends(random, stock(2 * few), 0.4)),
        by_closer_grid,
    )
    soon = DAY * 0.02 ** random.random((2 * few, 1)) + 0.25 * np.arange(10)
    yield "a dividend within a day of today", with_dividends(random, stock(2 * few), times=soon), by_grid
    late = stock(2 * few) | {"exercise": styles["exercise"][: 2 * few]}
    before = soon - soon[:, :1] * (random.random((2 * few, 1)) < 0.25)  # some at the very time of expiry
    yield (
        "a dividend within a day of expiry",
        with_dividends(random, late, 3, late["expiry"][:, None] - before),
        by_grid,
    )
    large = draw(random, few, expiry=(0.05, 2))
    yield (
        "a large dividend",
        with_dividends(random, large, 50, random.random((few, 1)) ** 2 * large["expiry"][:, None]),
        by_grid,
    )
    yield "negative rates", draw(random, few, (0.3, 8), (0.05, 0.5), (-0.07, 0.02), (-0.08, 0)), by_grid
    dated = draw(random, few, expiry=(0.2, 5)) | {"exercise": np.full(few, "bermudan")}
    yield "Bermudan", dated | {"exercise_times": random.random((few, 6)) * dated["expiry"][:, None]}, by_grid
    others = with_dividends(random, draw(random, few, expiry=(0.02, 2), rate=(-0.02, 0.08)))
    others |= {"kind": random.choice(KINDS, few), "upper_strike": others["strike"] * random.uniform(1.02, 1.4, few)}
    others |= {"exercise": random.choice(["american", "european", "bermudan"], few)}
    yield "other payoffs", others | {"exercise_times": np.tile([0.1, 0.6], (few, 1))}, by_grid
    yield "dates close together", with_clusters(random, stock(4 * few)), by_grid
    for name, names in MARKETS.items():
        yield name, in_market(random, stock(few), *names), by_stepped_grid
    weeks = (random.random((few, 1)) + np.arange(135)) * 7 * DAY
    fund = with_dividends(random, draw(random, few, expiry=(0.3, 2.5), volatility=(0.2, 1)), 2.0, weeks)
    yield "weekly dividends", fund | {"strike": fund["strike"] * random.uniform(0.3, 1, few)}, by_grid
    yield "still weekends", with_still_weekends(random, draw(random, few, expiry=(0.01, 0.6))), by_stepped_grid


def by_boundary(terms, greeks=False):
    found = gp.price(**terms, method=FINE_BOUNDARY, errors="coerce", greeks=greeks)
    return {name: getattr(found, name) for name in scale_free(terms)} if greeks else found.price


def by_grid(terms, greeks=False, cells=2500, bump=2e-3):
    if not greeks:
        coarse, fine = (gp.price(**terms, method=gp.CrankNicolson(n, n // 4)).price for n in (cells, 2 * cells))
        return fine + (fine - coarse) / 3
    method = gp.CrankNicolson(5 * cells, 3 * cells // 5, smoothing_steps=4)
    found = gp.price(**terms, method=method, greeks=True)

    def slope(name):
        """The method's own bumps are long enough to change when a contract deep in the money is exercised."""
        step = bump * np.maximum(np.abs(at_expiry(terms, name)), 0.01)
        is_curve = name == "volatility" and terms[name].dtype == object  # lowering one may turn a variance negative
        lower, higher = (
            gp.price(**terms | {name: shifted(terms[name], move + 1.1 * step * is_curve)}, method=method).price
            for move in (-step, step)
        )
        return (higher - lower) / (2 * step)

    slopes = {"rho": slope("rate")} | ({"vega": slope("volatility")} if bump < 1e-3 else {})
    return {name: getattr(found, name) for name in scale_free(terms)} | slopes


def by_stepped_grid(terms, greeks=False):
    """In a market that changes in time a step costs more, so there are fewer."""
    return by_grid(terms, greeks, cells=600 if greeks else 1600, bump=5e-4)


def by_closer_grid(terms, greeks=False):
    """A boundary that passes the spot about today needs short steps there. Dividends of next to nothing force them."""
    times = terms["expiry"][:, None] * [1e-4, 1e-3, 1e-2, 1e-1]
    stops = np.stack([times, np.full_like(times, 1e-12)], axis=-1)
    return by_grid(terms | {"dividends": np.hstack([terms["dividends"], stops])}, greeks, cells=6000, bump=1e-4)


def price_errors(terms, truth):
    unit = unit_of(terms)
    if "upper_strike" in terms:
        unit = np.where(terms["kind"] == "supershare", 1 / (terms["upper_strike"] - terms["strike"]), unit)
    for tolerance in TOLERANCES:
        result = gp.price(**terms, tolerance=tolerance, errors="coerce")
        refused = f", {(~result.ok).sum()} refused" if not result.ok.all() else ""
        yield f"{np.nanmax(abs(result.price - truth) / unit) / tolerance:.2f}{refused}"


def greek_errors(terms, reference):
    """At the 99th percentile and at worst, each for the Greek that fares worst."""
    terms = part_of(terms, slice(MOST_FOR_GREEKS[reference is not by_boundary]))
    found, truth = gp.price(**terms, greeks=True, errors="coerce"), reference(terms, greeks=True)
    errors = [abs(getattr(found, name) - truth[name]) * factor for name, factor in scale_free(terms).items()]
    return (f"{error:.1e}" for error in np.nanquantile(errors, [0.99, 1], axis=1).max(axis=1))


def volatility_gaps(terms, truth):
    """The share solved, and the largest gap among quotes that the reference's own error cannot move far."""
    if terms["volatility"].dtype == object:
        return "", ""
    vega = gp.price(**terms, greeks=True, errors="coerce").vega / unit_of(terms)
    quoted = {name: values for name, values in terms.items() if name != "volatility"}
    found = gp.implied_volatility(price=truth, **quoted)
    return f"{found.ok.mean():.1%}", f"{np.nanmax(abs(found.volatility - terms['volatility'])[vega > 1e-3]):.1e}"


def report(seed, scale, starts):
    for name, terms, reference in families(np.random.default_rng(seed), scale):
        if not name.startswith(starts):
            continue
        truth = reference(terms)
        others = (
            ("",) * 4 if "upper_strike" in terms else (*greek_errors(terms, reference), *volatility_gaps(terms, truth))
        )
        yield name, f"{np.isfinite(truth).sum():,}", *price_errors(terms, truth), *others


if __name__ == "__main__":
    seed, scale = (float(text) for text in [*sys.argv[1:], "1", "1"][:2])
    header = (
        *(f"{tolerance:.0e}" for tolerance in TOLERANCES),
        "Greeks, 99%",
        "Greeks, all",
        "Quotes solved",
        "Largest gap",
    )
    print_table(("Family", "Contracts", *header), report(int(seed), scale, tuple(sys.argv[3:]) or ""))
