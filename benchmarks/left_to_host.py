"""The share of each table and chain that the kernels leave to the host. Usage: left_to_host.py [CHAIN ...]

A chain is given a rate of 4% and a quarterly dividend of 0.4% of its spot, the first after 20 days.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from timing import print_table, table, terms_of

import gpupricer as gp
from gpupricer.batch.blocks import _BatchRun

left, _finish = [], _BatchRun._on_host
_BatchRun._on_host = lambda batch, block, columns, job: left.append(len(columns)) or _finish(batch, block, columns, job)


def share(call, count):
    left.clear()
    call()
    return f"{sum(left)} ({sum(left) / count:.2%})"


def of_table(name):
    terms, count = terms_of(table(name)), len(table(name))
    prices = share(lambda: gp.price(**terms, greeks=True, errors="coerce"), count)
    del terms["volatility"]
    return f"{name}.csv", count, prices, share(lambda: gp.implied_volatility(price=table(name).value, **terms), count)


def of_chain(path):
    listed = path.with_name("expected.csv")  # it may have the spot and the date that a file lacks
    given = pd.read_csv(listed, index_col="file").loc[path.name, ["spot", "as_of"]].dropna() if listed.exists() else {}
    chain = gp.read_chain(path, **given)
    market = {"rate": 0.04, "dividends": [(20 / 365 + k / 4, 0.004 * np.nanmedian(chain.spot)) for k in range(12)]}
    solved = gp.implied_chain(chain, **market)
    quotes = share(lambda: gp.implied_chain(chain, **market), len(chain))
    prices = share(lambda: gp.price_chain(solved, **market, volatility="implied_volatility", greeks=True), len(chain))
    return path.name, f"{len(chain):,}", prices, quotes


if __name__ == "__main__":
    tables = map(of_table, ("vanilla", "dividends", "greeks", "edges", "reported", "hard", "published"))
    chains = (of_chain(Path(path)) for path in sys.argv[1:])
    print_table(("Table", "Rows", "Prices with Greeks", "Volatilities"), [*tables, *chains])
