"""Implied volatilities from a vendor's file: give its path, or use the made-up one.

It prints:

                dividend_yield  implied_volatility
    2025-03-21          0.0033              0.2538
    2026-06-18          0.0181              0.2675
    no_quote         333
"""

import sys
from pathlib import Path

import gpupricer as gp

chain = gp.read_chain(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("made_up_chain.csv"))
found = gp.implied_chain(chain, rate=0.043, dividend_yield="implied")
at_the_money = found[abs(found.strike / found.spot - 1) < 0.02]
print(at_the_money.groupby("expiration")[["dividend_yield", "implied_volatility"]].median().round(4))
print(found.status.value_counts().to_string())
