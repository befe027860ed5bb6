"""The batches that several benchmarks time."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr
from timing import table, terms_of

EXAMPLES = Path(__file__).parents[1] / "examples"
# For Cboe's file of SPY options on 2023-09-14.
SPY_MARKET = {"rate": 0.053, "dividends": [(str(np.datetime64("2023-09-15") + 91 * k), 1.58) for k in range(12)]}


def repeated(name, copies):
    """A reference table's terms and values."""
    rows = pd.concat([table(name)] * copies)
    return terms_of(rows), rows.value.to_numpy()


def european_calls(count=1 << 18):
    """Their terms, and their values by the textbook formula."""
    random = np.random.default_rng(0)
    expiry, volatility, rate = (
        random.uniform(0.02, 2, count),
        random.uniform(0.1, 0.8, count),
        random.uniform(0, 0.08, count),
    )
    spot, deviation = random.uniform(50, 150, count), volatility * np.sqrt(expiry)
    strike = spot * np.exp(random.uniform(-2, 2, count) * deviation)
    cash = strike * np.exp(-rate * expiry)
    plus = np.log(spot / cash) / deviation + deviation / 2
    terms = {"spot": spot, "strike": strike, "expiry": expiry, "volatility": volatility, "rate": rate}
    return terms | {"kind": "call", "exercise": "european"}, spot * ndtr(plus) - cash * ndtr(plus - deviation)


def chain_and_market(gp, spy_file):
    if spy_file:
        return gp.read_chain(spy_file), SPY_MARKET
    return gp.read_chain(EXAMPLES / "made_up_chain.csv"), {
        "rate": 0.043,
        "dividends": EXAMPLES / "made_up_dividends.csv",
    }


def chain_job(gp, spy_file):
    """The call that gives its volatilities and Greeks, and its number of rows."""
    chain, market = chain_and_market(gp, spy_file)
    return partial(gp.implied_chain, chain, **market, threads=1), len(chain)


def chain_rows(gp, spy_file):
    """Its contracts that have a volatility, like a reference table's rows. Times are in whole days, for QuantLib."""
    chain, market = chain_and_market(gp, spy_file)
    rows = gp.implied_chain(chain, **market).query("status == 'ok'")
    today, dividends = rows.as_of.iloc[0], market["dividends"]
    if isinstance(dividends, Path):
        dividends = pd.read_csv(dividends)[["ex_date", "amount"]].to_numpy()
    paid = ";".join(f"{(pd.Timestamp(date) - today).days / 365}:{amount}" for date, amount in dividends)
    terms = {"expiry": (rows.expiration - today).dt.days / 365, "volatility": rows.implied_volatility}
    terms |= {"exercise": "american", "rate": market["rate"], "dividend_yield": 0.0, "dividends": paid}
    return rows[["kind", "spot", "strike"]].assign(**terms).query("expiry > 0")
