"""How much faster two threads fit 40 underlyings than one does. Each has the made-up chain's quotes."""

import time

import pandas as pd
from timing import print_table
from workloads import chain_and_market

import gpupricer as gp


def seconds(chain, market, threads):
    start = time.perf_counter()
    gp.fit_chain(chain, **market, threads=threads)
    return time.perf_counter() - start


def report():
    chain, market = chain_and_market(gp, None)
    seconds(chain, {}, 1)  # which loads the kernels
    many = pd.concat([chain.assign(symbol=f"S{k}") for k in range(40)], ignore_index=True)
    for name, given in (("its rate and dividends", market), ("nothing", {})):
        one, two = map(min, zip(*[[seconds(many, given, k) for k in (1, 2)] for _ in range(2)], strict=True))
        yield name, f"{one:.1f}", f"{one / two:.2f}×"


if __name__ == "__main__":
    print_table(("The fit is given", "Seconds on one thread", "Speed on two"), report())
