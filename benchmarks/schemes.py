"""The cost of the other schemes and solvers beside Crank–Nicolson's, and of one contract at a very large size."""

import tracemalloc
from functools import partial

from timing import error, print_table, table, terms_of, time_ratio, timed

import gpupricer as gp

STOCK = {"kind": "put", "spot": 104.7, "strike": 105, "expiry": 2, "volatility": 0.359, "rate": 0.03585}
STOCK_VALUE = 17.8484


def relative_costs():
    rows = table("vanilla")[:512]
    terms = terms_of(rows)
    base = partial(gp.price, **terms, method=gp.CrankNicolson(400, 400), threads=1)
    for name, method, passes in [
        ("An explicit step", gp.Explicit(400, 2800), 2800 / 400),
        ("A SERK stage", gp.Serk(400, 400, stages=10), 10),
        ("A penalty step", gp.CrankNicolson(400, 400, solver="penalty"), 1),
        ("A reduced PSOR step", gp.CrankNicolson(400, 400, solver="reduced-psor"), 1),
        ("A PSOR step", gp.CrankNicolson(400, 400, solver="psor"), 1),
    ]:
        call = partial(base, method=method)
        yield name, f"{time_ratio(call, base, 3) / passes:.2f}", f"{error(call().price, rows.value, terms).max():.1e}"


def large_sizes():
    for name, method in [
        ("Binomial, 50,000 steps", gp.Binomial(50_000)),
        ("Crank–Nicolson 5,000 × 17,520", gp.CrankNicolson(5000, 17_520)),
        ("the same, on S from 0 to 500", gp.CrankNicolson(5000, 17_520, grid="spot", spot_range=(0, 500))),
    ]:
        result, seconds = timed(partial(gp.price, **STOCK, method=method, threads=1), repeats=3)
        tracemalloc.start()
        gp.price(**STOCK, method=method)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield name, f"{seconds:.2f}", f"{peak / 1e6:.1f}", f"{error(result.price, STOCK_VALUE, STOCK):.1e}"


if __name__ == "__main__":
    print_table(("On 400 cells", "Cost over a Brennan–Schwartz step", "Largest error"), relative_costs())
    print_table(("One contract", "Seconds", "MB", "Error"), large_sizes())
