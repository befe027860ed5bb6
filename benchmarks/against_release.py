"""This checkout against an earlier commit, on one thread. Usage: against_release.py COMMIT [CHAIN]

Each runs in a process of its own, and they take turns, so that a busy spell of the machine hits both alike.
CHAIN is Cboe's file for SPY on 2023-09-14, or else the made-up chain.
"""

import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from timing import print_table
from workloads import chain_job, european_calls, fit_job, repeated

ROOT = Path(__file__).parents[1]
ROUNDS, LEAST_SECONDS = 7, 0.1


def jobs(gp, chain):
    """Each by its name, with the number of contracts in it."""
    yield "a chain's volatilities and Greeks", *chain_job(gp, chain)
    yield "the same with implied yields, and now with a fit", *fit_job(gp, chain)
    for name, copies in (("dividends", 4), ("vanilla", 16)):
        terms, values = repeated(name, copies)
        price = partial(gp.price, **terms, threads=1)
        del terms["volatility"]
        yield f"{name}.csv × {copies}: price", price, len(values)
        yield "with Greeks", partial(price, greeks=True), len(values)
        yield "implied volatility", partial(gp.implied_volatility, price=values, **terms, threads=1), len(values)
    terms, values = european_calls()
    yield "European calls: price", partial(gp.price, **terms, threads=1), len(values)
    del terms["volatility"]
    yield "implied volatility", partial(gp.implied_volatility, price=values, **terms, threads=1), len(values)
    terms, _ = repeated("vanilla", 1)
    few = {name: values[:100] for name, values in terms.items()}
    yield "100 rows with Greeks", partial(gp.price, **few, greeks=True, threads=1), 100
    one = {name: values[:1].item() for name, values in terms.items()}
    yield "one contract", partial(gp.price, **one), 1
    for method in ("analytic", "andersen-lake", "crank-nicolson", "binomial"):
        style = {"exercise": "european"} if method == "analytic" else {}
        yield f"method {method!r}", partial(gp.price, **terms | style, method=method, threads=1), len(terms["spot"])


def serve(folder, chain, pipe):
    sys.path.insert(0, str(folder))
    import gpupricer as gp

    assert Path(gp.__file__).is_relative_to(folder)
    for name, call, count in jobs(gp, chain):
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


def races(folders, chain):
    context, pipes = multiprocessing.get_context("spawn"), []
    for folder in folders:
        ours, theirs = context.Pipe()
        context.Process(target=serve, args=(folder, chain, theirs), daemon=True).start()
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
    commit, chain = [*sys.argv[1:], None][:2]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        print_table(("Work", f"{commit}, µs for each", "This checkout", "Ratio"), races([Path(folder), ROOT], chain))
