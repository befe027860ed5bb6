"""Vanna, volga and charm on random contracts, against differences of much finer solutions; and what they cost.

The errors are scale-free, of the Greek that fares worst, and leave out spots within 0.3 deviations of exercise.
"""

from functools import partial

import numpy as np
from fresh_draws import FINE_BOUNDARY, draw, in_market, shifted, with_dividends
from timing import at_expiry, print_table, time_ratio
from workloads import european_calls, repeated

import gpupricer as gp


def by_boundary(terms, move):
    spot, volatility = terms["spot"], terms["volatility"]
    step, move = move * spot * volatility * np.sqrt(terms["expiry"]), move * volatility
    lower, higher, down, up = (
        gp.price(**terms | moved, method=FINE_BOUNDARY, greeks=True)
        for moved in (
            {"volatility": volatility - move},
            {"volatility": volatility + move},
            {"spot": spot - step},
            {"spot": spot + step},
        )
    )
    return (
        np.array(
            [(higher.delta - lower.delta) / move, (higher.vega - lower.vega) / move, (up.theta - down.theta) / step]
        )
        / 2
    )


def by_grid(terms, move):
    """A grid's own vega is too rough, so volga comes from five prices."""
    price = partial(gp.price, method=gp.CrankNicolson(3000, 750, smoothing_steps=4))
    spot, volatility = terms["spot"], at_expiry(terms, "volatility")
    step, move = move * spot * volatility * np.sqrt(terms["expiry"]), move * volatility

    def at(spots, moves, **options):
        return price(
            **terms | {"spot": spot + spots * step, "volatility": shifted(terms["volatility"], moves * move)}, **options
        )

    line = [at(0, moves).price for moves in (-2, -1, 0, 1, 2)]
    near, far = (
        sum(up * wild * at(k * up, k * wild).price for up in (1, -1) for wild in (1, -1)) / k**2 for k in (1, 2)
    )
    charm = (at(0.3, 0, greeks=True).theta - at(-0.3, 0, greeks=True).theta) / (0.6 * step)
    return np.array(
        [(4 * near - far) / (12 * step * move), np.dot([-1, 16, -30, 16, -1], line) / (12 * move**2), charm]
    )


def errors(terms, expected):
    expiry, found = terms["expiry"], gp.price(**terms, greeks="all")
    reach = np.exp(0.3 * at_expiry(terms, "volatility") * np.sqrt(expiry))
    below, above = (
        gp.price(**terms | {"spot": terms["spot"] * by}, greeks=True).gamma == 0 for by in (1 / reach, reach)
    )
    scales = [expiry**-0.5, 1 / (terms["spot"] * expiry), expiry]
    worst = (abs(np.array([found.vanna, found.volga, found.charm]) - expected) * scales).max(axis=0)[below == above]
    return (
        f"{len(worst):,}",
        *(f"{each:.1e}" for each in np.quantile(worst, [0.9, 0.99, 1])),
        f"{(worst <= 1e-2).mean():.1%}",
    )


def accuracy(random):
    terms = draw(random, 10_000)
    yield "usual", *errors(terms, by_boundary(terms, 1e-3))
    longer = partial(draw, random, expiry=(0.15, 2.5))  # a grid cannot resolve shorter ones this finely
    for name, terms in {
        "quarterly dividends": with_dividends(random, longer(400)),
        "curves and events": in_market(random, longer(100), "rate", "volatility", "events"),
    }.items():
        yield name, *errors(terms, by_grid(terms, 0.05))


def costs():
    batches = {
        "European calls": european_calls(),
        "vanilla.csv × 16": repeated("vanilla", 16),
        "dividends.csv × 4": repeated("dividends", 4),
    }
    for name, (terms, _) in batches.items():
        price = partial(gp.price, **terms, threads=1)
        yield name, f"{time_ratio(partial(price, greeks='all'), partial(price, greeks=True)):.2f}"


if __name__ == "__main__":
    print_table(("Contracts", "Time over that with five Greeks"), costs())
    print_table(("Family", "Contracts", "90%", "99%", "All", "Within 1e-2"), accuracy(np.random.default_rng(31)))
