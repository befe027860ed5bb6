"""What `fit_market` finds in real chains with nothing else given. Usage: real_markets.py FOLDER, with expected.csv."""

import sys
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from real_fits import MARKETS, fit_quietly, read, share_inside
from timing import print_table, timed

import gpupricer as gp


class Known(NamedTuple):
    bills: float  # about the rate of those of half a year, or of the file's last expiry if that is sooner
    dividend: float = 0.0  # the next that was paid
    ex_date: str = ""
    is_checked: bool = False  # by the tests


KNOWN = {
    "cboe_spy_2023-09-14.csv": Known(0.054, 1.58, "2023-09-15", is_checked=True),
    "cboe_spy_2022-07-08.csv": Known(0.026, 1.60, "2022-09-16", is_checked=True),
    "thinkorswim_spy_2023-11-08.csv": Known(0.054, 1.91, "2023-12-15", is_checked=True),
    "cboe_spy_2025-05-01.csv": Known(0.043, is_checked=True),
    "cboe_spy_2025-05-02.csv": Known(0.043, is_checked=True),
    "yfinance_spy_2026-05-01.csv": Known(0.037, np.nan),
    "cboe_spx_2023-09-14.csv": Known(0.054),
    "optionmetrics_spx_2005-09-15.csv": Known(0.037),
    "alphavantage_ibm_2017-11-15.csv": Known(0.014, 1.50, "2018-02-08", is_checked=True),
    "ivolatility_aapl_2014-08-07.csv": Known(0.001, 0.47, "2014-11-06", is_checked=True),
    "cboe_aapl_2019-08-25.dat": Known(0.019, 0.77, "2019-11-07"),
    "yfinance-snake_aapl_2026-02-25.csv": Known(0.037, np.nan),
    "optionmetrics_goog_2013-08-14.csv": Known(0.001, is_checked=True),
    "historicaloptiondata_vxx_2016-12-01.csv": Known(0.006, is_checked=True),
    "schwab_hood_2025-04-10.json": Known(0.042, is_checked=True),
    "optionsdx_qqq_2013-01-02.txt": Known(0.001),
    "thetadata_bynd_2023-08-04_to_08.xlsx": Known(0.054),
}


def report(folder):
    warnings.simplefilter("ignore", UserWarning)
    for name, known in KNOWN.items():
        chain = read(folder, name).drop(columns="rate", errors="ignore")
        (alone, _), seconds = timed(partial(fit_quietly, chain, threads=1), 3)
        (told, _), told_seconds = timed(partial(fit_quietly, chain, **MARKETS[name], threads=1), 3)
        markets = gp.fit_markets(chain)
        rate = np.median([market.rate(expiry=0.5) for market in markets])
        is_fixed = np.median([market.estimates.fixed["rate"] for market in markets])
        first = [f"{each.amount:.2f} on {each.ex_date:%m-%d}" for each in markets[-1].dividends[:1].itertuples()]
        paid = f"{known.dividend:.2f} on {known.ex_date[5:]}" if known.ex_date else "?" if known.dividend else "none"
        yield (
            name[:34],
            f"{rate:.1%}{'' if is_fixed else ', not fixed'}; {known.bills:.1%}",
            f"{first[0] if first else 'none'}; {paid}",
            f"{share_inside(alone, chain):.1%}; {share_inside(told, chain):.1%}",
            f"{seconds / told_seconds:.1f}",
        )


if __name__ == "__main__":
    header = "File", "Rate; of bills", "First dividend; paid", "Inside; when told", "Time over that when told"
    print_table(header, report(Path(sys.argv[1])))
