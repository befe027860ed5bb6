"""How much of each real chain `fit_chain` prices inside the quotes. Usage: real_fits.py FOLDER, with expected.csv."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import print_table, timed
from workloads import SPY_MARKET

import gpupricer as gp


def quarterly(rate, first, amount):
    return {"rate": rate, "dividends": [(str(np.datetime64(first) + 91 * k), amount) for k in range(12)]}


# About the rates and dividends of those days. European chains imply their rates.
MARKETS = {
    "cboe_spy_2023-09-14.csv": SPY_MARKET,
    "thinkorswim_spy_2023-11-08.csv": quarterly(0.054, "2023-12-15", 1.7),
    "ivolatility_aapl_2014-08-07.csv": quarterly(0.002, "2014-11-06", 0.47),
    "cboe_aapl_2019-08-25.dat": quarterly(0.02, "2019-11-07", 0.77),
    "optionmetrics_goog_2013-08-14.csv": {"rate": 0.003},
    "optionmetrics_spx_2005-09-15.csv": {},
    "spx-options-exp-2021-07-30-weekly-show-all-stacked-05-22-2021.csv": {},
    "optionsdx_qqq_2013-01-02.txt": quarterly(0.002, "2013-03-15", 0.2),
    "historicaloptiondata_vxx_2016-12-01.csv": {"rate": 0.007},
    "alphavantage_ibm_2017-11-15.csv": quarterly(0.013, "2018-02-08", 1.5),
    "yfinance_spy_2026-05-01.csv": quarterly(0.037, "2026-06-18", 1.8),
    "yfinance-snake_aapl_2026-02-25.csv": quarterly(0.037, "2026-05-11", 0.26),
    "yfinance-calls_aapl_2020-12-04.csv": {"rate": 0.001},
    "option-chain-ED-NIFTY-21-Aug-2025.csv": {},
    "deribit_btc_2021-02-11.csv": {},
}


def read(folder, name):
    hints = pd.read_csv(folder / "expected.csv", index_col="file").loc[name, ["spot", "as_of"]]
    return gp.read_chain(folder / name, **hints.dropna())


def share_inside(fitted, quoted):
    """Of the unexpired quotes with two sides."""
    is_counted = (quoted.bid > 0) & (quoted.ask >= quoted.bid) & (quoted.expiry > 0)
    return fitted.price.between(quoted.bid, quoted.ask)[is_counted].mean()


def with_strikes_hidden(chain):
    """Every second strike of each expiry loses its quotes. Also gives those rows."""
    is_hidden = chain.groupby("expiration").strike.rank(method="dense") % 2 == 0
    return chain.assign(bid=chain.bid.mask(is_hidden), ask=chain.ask.mask(is_hidden)), is_hidden


def report(folder):
    for name, market in MARKETS.items():
        chain = read(folder, name)
        fitted, seconds = timed(partial(gp.fit_chain, chain, **market, threads=1), 3)
        halved, is_hidden = with_strikes_hidden(chain)
        shares = (
            fitted[chain.expiry > 0].price.notna().mean(),
            share_inside(fitted, chain),
            np.nan if "forward" in chain else share_inside(gp.fit_chain(chain, **market, spot="implied"), chain),
            share_inside(gp.fit_chain(halved, **market)[is_hidden], chain[is_hidden]),
        )
        yield (
            name[:34],
            f"{len(chain):,}",
            *(f"{share:.1%}" if share > 0 else "" for share in shares),
            f"{1e3 * seconds:.0f}",
        )


if __name__ == "__main__":
    header = "File", "Rows", "Priced", "Inside", "With the spot implied", "Hidden strikes inside", "ms"
    print_table(header, report(Path(sys.argv[1])))
