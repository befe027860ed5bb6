"""This checkout against an earlier commit, on one thread. Usage: against_release.py COMMIT [FOLDER [WORD...]]

Each runs in a process of its own, and they take turns, so that a busy spell of the machine hits both alike. FOLDER has
the vendors' files of real_fits.py; with "-" or without it, the made-up chain stands in. Any words choose among the
jobs. The commit's own dependencies have to be installed, which for b2c09db adds daqp.
"""

import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
from timing import print_table
from workloads import chain_and_market, chain_job, european_calls, repeated

ROOT = Path(__file__).parents[1]
ROUNDS, LEAST_SECONDS = 7, 0.1
LARGE_FILES = "cboe_spy", "cboe_spx", "thinkorswim", "yfinance_spy", "optionmetrics_goog"


def fits(gp, folder):
    """A release that cannot imply the rate and the dividends is told them both times."""
    from real_fits import MARKETS, read

    chains = {"the made-up chain": chain_and_market(gp, None)}
    if folder:
        chains = {name: (read(folder, name), MARKETS[name]) for name in MARKETS if name.startswith(LARGE_FILES)}
    for name, (chain, market) in chains.items():
        told = partial(gp.fit_chain, chain, **{"dividends": []} | market, threads=1)
        yield f"fit of {name}, told", told, len(chain)
        yield (
            f"fit of {name}, alone",
            partial(gp.fit_chain, chain, threads=1) if hasattr(gp, "Market") else told,
            len(chain),
        )


def small_calls(gp, spy_file):
    chain, market = chain_and_market(gp, spy_file)
    smiles, row = gp.fit_smiles(chain, **market), chain.iloc[[len(chain) // 2]].assign(volatility=0.2)
    strike, expiries = chain.spot.iloc[0], map(float, cycle(np.linspace(0.1, 1.1, 1000)))
    yield "small: one Smiles.volatility", lambda: smiles.volatility(strike=strike, expiry=next(expiries)), 1
    yield "small: one Smiles.strike", lambda: smiles.strike(delta=-0.25, expiry=next(expiries)), 1
    yield "small: one row in price_chain", partial(gp.price_chain, row, rate=market["rate"]), 1
    yield "small: the same with dividends by date", partial(gp.price_chain, row, **market), 1
    terms, _ = repeated("vanilla", 1)
    few = {name: values[:100] for name, values in terms.items()}
    yield "small: 100 rows with Greeks", partial(gp.price, **few, greeks=True, threads=1), 100
    yield "small: one contract", partial(gp.price, **{name: values[:1].item() for name, values in terms.items()}), 1


def jobs(gp, folder):
    """Each by its name, with the number of contracts in it."""
    spy_file = folder and folder / "cboe_spy_2023-09-14.csv"
    yield from fits(gp, folder)
    yield from small_calls(gp, spy_file)
    yield "batch: a chain's volatilities and Greeks", *chain_job(gp, spy_file)
    for name, copies in (("dividends", 4), ("vanilla", 16)):
        terms, values = repeated(name, copies)
        price = partial(gp.price, **terms, threads=1)
        del terms["volatility"]
        yield f"batch: {name}.csv × {copies}", price, len(values)
        yield "batch: with Greeks", partial(price, greeks=True), len(values)
        yield "batch: implied volatility", partial(gp.implied_volatility, price=values, **terms, threads=1), len(values)
    terms, values = european_calls()
    yield "batch: European calls", partial(gp.price, **terms, threads=1), len(values)
    del terms["volatility"]
    yield "batch: implied volatility", partial(gp.implied_volatility, price=values, **terms, threads=1), len(values)
    terms, _ = repeated("vanilla", 1)
    for method in ("analytic", "andersen-lake", "crank-nicolson", "binomial"):
        style = {"exercise": "european"} if method == "analytic" else {}
        yield f"method {method!r}", partial(gp.price, **terms | style, method=method, threads=1), len(terms["spot"])


def serve(folder, chains, words, pipe):
    warnings.simplefilter("ignore", UserWarning)
    sys.path.insert(0, str(folder))
    import gpupricer as gp

    assert Path(gp.__file__).is_relative_to(folder)
    for name, call, count in jobs(gp, chains):
        if words and not any(word in name for word in words):
            continue
        call()
        for _ in range(ROUNDS):
            pipe.recv()
            start, calls = time.perf_counter(), 0
            while (seconds := time.perf_counter() - start) < LEAST_SECONDS:
                call()
                calls += 1
            pipe.send((name, seconds / calls / count * 1e6))
    pipe.recv()
    pipe.send(None)


def races(folders, chains, words):
    context, pipes = multiprocessing.get_context("spawn"), []
    for folder in folders:
        ours, theirs = context.Pipe()
        context.Process(target=serve, args=(folder, chains, words, theirs), daemon=True).start()
        pipes.append(ours)
    rounds = []
    while all(found := [pipe.send(None) or pipe.recv() for pipe in pipes]):
        (name, before), (_, now) = found
        rounds.append((before, now, before / now))
        if len(rounds) == ROUNDS:
            before, now, ratio = map(statistics.median, zip(*rounds, strict=True))
            yield name, f"{before:.3g}", f"{now:.3g}", f"{ratio:.2f}×"
            rounds = []


if __name__ == "__main__":
    commit, chains, *words = *sys.argv[1:], *["-"] * (len(sys.argv) == 2)
    chains = None if chains == "-" else Path(chains)
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        print_table(
            ("Work", f"{commit}, µs for each", "This checkout", "Ratio"), races([Path(folder), ROOT], chains, words)
        )
