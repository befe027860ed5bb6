"""How much of each real chain `fit_chain` prices inside the quotes. Usage: real_fits.py FOLDER, with expected.csv."""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import print_table, timed
from workloads import SPY_MARKET

import gpupricer as gp


def quarterly(rate, first, amount):
    return {"rate": rate, "dividends": [(str(np.datetime64(first) + 91 * k), amount) for k in range(12)]}


SPY_PAID = [
    (str(np.datetime64("2022-09-16") + 91 * k), amount)
    for k, amount in enumerate([1.6, 1.78, 1.51, 1.64, 1.58, 1.91, 1.6, 1.76, 1.75, 1.97])
]
# About the rates and dividends of those days. European chains imply their rates.
MARKETS = {
    "cboe_spy_2023-09-14.csv": SPY_MARKET,
    "cboe_spy_2022-07-08.csv": {"rate": 0.024, "dividends": SPY_PAID},
    "cboe_spy_2025-05-01.csv": quarterly(0.043, "2025-06-20", 1.76),
    "cboe_spy_2025-05-02.csv": quarterly(0.043, "2025-06-20", 1.76),
    "cboe_spx_2023-09-14.csv": {},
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
    "schwab_hood_2025-04-10.json": {"rate": 0.043},
    "thetadata_bynd_2023-08-04_to_08.xlsx": {"rate": 0.053},
    "option-chain-ED-NIFTY-21-Aug-2025.csv": {},
    "deribit_btc_2021-02-11.csv": {},
}


def read(folder, name):
    if name.startswith("thetadata"):
        return read_theta_data(folder / name)
    hints = pd.read_csv(folder / "expected.csv", index_col="file").reindex([name]).iloc[0][["spot", "as_of"]]
    return gp.read_chain(folder / name, **hints.dropna())


def read_theta_data(path):
    rows = pd.read_excel(path).rename(columns=lambda name: name.removeprefix("contract_"))
    as_of = pd.to_datetime(rows.date.astype(str)) + pd.to_timedelta(rows.ms_of_day, unit="ms")
    terms = {"symbol": rows.root, "as_of": as_of, "expiration": pd.to_datetime(rows.expiration.astype(str))}
    terms |= {"kind": rows.right, "strike": rows.strike / 1000, "spot": rows.underlying_price}
    return gp.read_chain(rows[["bid", "ask"]].assign(**terms))


def fit_quietly(chain, **keywords):
    """With its warnings as a list."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return gp.fit_chain(chain, **keywords), [str(each.message) for each in caught]


def share_inside(fitted, quoted):
    """Of the unexpired quotes with two sides."""
    is_counted = (quoted.bid > 0) & (quoted.ask >= quoted.bid) & (quoted.expiry > 0)
    return fitted.price.between(quoted.bid, quoted.ask)[is_counted].mean()


def with_strikes_hidden(chain):
    """Every second strike of each expiry loses its quotes. Also gives those rows."""
    is_hidden = chain.groupby("expiration").strike.rank(method="dense") % 2 == 0
    return chain.assign(bid=chain.bid.mask(is_hidden), ask=chain.ask.mask(is_hidden)), is_hidden


def share_out_of_order(fitted):
    """Of the American rows, those over 5 cents cheaper than one of their strike that expires sooner."""
    rows = fitted[(fitted.expiry > 0) & (fitted.get("exercise", "american") == "american")].sort_values("expiry")
    has_snapshots = rows.duplicated(["expiration", "kind", "strike"]).mean() > 0.9
    keys = ["kind", "strike", "as_of", *["as_of_time"] * bool(has_snapshots)]
    return (rows.groupby(keys).price.cummax() - rows.price > 0.05).mean()


def report(folder):
    for name, market in MARKETS.items():
        chain = read(folder, name)
        (fitted, _), seconds = timed(partial(fit_quietly, chain, **market, threads=1), 3)
        halved, is_hidden = with_strikes_hidden(chain)
        shares = (
            share_inside(fitted, chain),
            share_inside(fit_quietly(halved, **market)[0][is_hidden], chain[is_hidden]),
            (fitted.status == "poor_fit").mean(),
            share_out_of_order(fitted),
        )
        yield (
            name[:34],
            f"{len(chain):,}",
            *(f"{each:.1%}" * bool(each >= 0) for each in shares),
            f"{1e3 * seconds:.0f}",
        )


if __name__ == "__main__":
    header = "File", "Rows", "Inside", "Hidden strikes inside", "`poor_fit`", "Cheaper than a shorter", "ms"
    print_table(header, report(Path(sys.argv[1])))
