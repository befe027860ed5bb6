"""The default method against QuantLib, and the cost of Greeks and implied volatility.

Usage: default_method.py [CHAIN], where that is Cboe's file for SPY on 2023-09-14; or default_method.py --plot FILE.
"""

import sys
from functools import partial

import numpy as np
import peer
from timing import error, print_table, table, terms_of, time_ratio, timed
from workloads import chain_job, chain_rows, repeated

import gpupricer as gp
from gpupricer.plots.figure import new_figure

COPIES, PEER_ROWS = {"vanilla": 32, "dividends": 4}, {"vanilla": 2048, "dividends": 128}
CHAIN_SAMPLE = 128
RACES = [
    ("dividends", 1e-5, "finite differences 800 × 800", peer.finite_differences(800, 800)),
    ("vanilla", 1e-5, "boundary engine, fast", peer.boundary_method("fast")),
    ("vanilla", 1e-6, "boundary engine, accurate", peer.boundary_method("accurate")),
]


def batch(name):
    return repeated(name, COPIES[name])


def ours(name, tolerance):
    """Microseconds for each contract, and the largest error."""
    terms, values = batch(name)
    result, seconds = timed(partial(gp.price, **terms, tolerance=tolerance, threads=1, backend="numba"))
    return seconds / len(values) * 1e6, error(result.price, values, terms).max()


def theirs(name, engine, rows=None):
    sample = table(name)[: rows or PEER_ROWS[name]]
    prices, seconds = peer.quantlib_prices(sample, engine)
    return seconds * 1e6, error(prices, sample.value, terms_of(sample)).max()


def line(work, count, our_run, label, their_run):
    (cost, gap), (their_cost, their_gap) = our_run, their_run
    ratio = f"**{float(f'{their_cost / cost:.2g}'):,.0f}×**"
    return work, f"{count:,}", f"{cost:.2g}", f"{gap:.1e}", label, f"{their_cost:,.0f}", f"{their_gap:.1e}", ratio


def chain_race(spy_file):
    """QuantLib gets the smallest grid that meets our tolerance. Errors are against much finer grids, on a sample."""
    rows = chain_rows(gp, spy_file)
    result, seconds = timed(partial(gp.price, **terms_of(rows), threads=1, backend="numba"))
    chosen = np.linspace(0, len(rows) - 1, CHAIN_SAMPLE, dtype=int)
    sample = rows.iloc[chosen]
    terms = terms_of(sample)
    coarse, fine = (gp.price(**terms, method=gp.CrankNicolson(n, n // 4)).price for n in (4000, 8000))
    truth = fine + (fine - coarse) / 3
    for size in (100, 200, 400, 800):
        prices, their_seconds = peer.quantlib_prices(sample, peer.finite_differences(size, size))
        if (their_gap := error(prices, truth, terms).max()) <= 1e-5:
            break
    our_run = seconds / len(rows) * 1e6, error(result.price[chosen], truth, terms).max()
    work = "the SPY chain" if spy_file else "the made-up chain"
    return line(work, len(rows), our_run, f"finite differences {size} × {size}", (their_seconds * 1e6, their_gap))


def races(spy_file):
    yield chain_race(spy_file)
    for name, tolerance, label, engine in RACES:
        count = COPIES[name] * len(table(name))
        yield line(f"{name}.csv at {tolerance:.0e}", count, ours(name, tolerance), label, theirs(name, engine))


def whole_chain(spy_file):
    call, count = chain_job(gp, spy_file)
    found, seconds = timed(call)
    yield f"{count:,}", f"{(found.status == 'ok').sum():,}", f"{seconds * 1e3:.0f}"


def extras():
    for name in COPIES:
        terms, values = batch(name)
        price = partial(gp.price, **terms, threads=1)
        volatility = terms.pop("volatility")
        invert = partial(gp.implied_volatility, price=values, **terms, threads=1)
        found = invert()
        costs = (f"{time_ratio(call, price, 3):.1f}" for call in (partial(price, greeks=True), invert))
        yield name, *costs, f"{found.ok.mean():.1%}", f"{np.nanmax(abs(found.volatility - volatility)):.1e}"


def one_contract():
    row = table("vanilla")[:1]
    terms = {name: values.item() for name, values in terms_of(row).items()}
    _, seconds = timed(partial(gp.price, **terms), repeats=301)
    their_cost, _ = theirs("vanilla", peer.boundary_method("accurate"))
    yield f"{seconds * 1e6:.0f}", f"{their_cost:.0f}"


def plot(path):
    peers = {
        "vanilla": {
            "QuantLib, boundary engine": [(peer.boundary_method(scheme), None) for scheme in ("fast", "accurate")],
            "QuantLib, tree": [(peer.tree(steps), 256) for steps in (100, 300, 1000)],
        },
        "dividends": {},
    }
    figure = new_figure(11, 4.2)
    for axes, (name, engines) in zip(figure.subplots(1, 2, sharey=True), peers.items(), strict=True):
        axes.loglog(
            *zip(*(ours(name, 10.0**-k) for k in range(3, 7)), strict=True),
            "o-",
            label="gpupricer, tolerance 1e-3 to 1e-6",
        )
        grids = [(peer.finite_differences(size, size), 128) for size in (100, 200, 400, 800)]
        for label, runs in ({"QuantLib, finite differences": grids} | engines).items():
            axes.loglog(*zip(*(theirs(name, *run) for run in runs), strict=True), "s--", label=label)
        axes.set(
            title=f"{name}.csv, one thread",
            xlabel="Time for each contract (µs)",
            ylabel="Largest error / max(spot, strike)",
        )
        axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--plot"]:
        plot(sys.argv[2])
    else:
        spy_file = sys.argv[1] if sys.argv[1:] else None
        print_table(
            ("Work", "Batch", "µs each", "Largest error", "QuantLib", "Its µs", "Its error", "Ratio"), races(spy_file)
        )
        print_table(("Rows of the chain", "Solved", "`implied_chain` with Greeks, ms"), whole_chain(spy_file))
        print_table(("Table", "Greeks, in prices", "Implied volatility, in prices", "Solved", "Largest gap"), extras())
        print_table(("One contract, µs", "QuantLib's accurate engine, µs"), one_contract())
