"""Prices the made-up chain that make_chain.py wrote, and shows a part of it."""

import time
from pathlib import Path

from make_chain import DIVIDENDS, RATE

import gpupricer as gp

chain = gp.read_chain(Path(__file__).with_name("made_up_chain.csv"))
print("Loading the kernels, which are compiled the first time ...", flush=True)
gp.price_chain(chain[::20], rate=RATE, dividends=DIVIDENDS)

start = time.perf_counter()
priced = gp.price_chain(chain, rate=RATE, dividends=DIVIDENDS)
seconds = time.perf_counter() - start

near_the_money = priced[priced.strike.isin([170, 195]) & (priced.expiration.dt.month % 3 == 0)]
print(near_the_money[["kind", "expiration", "strike", "volatility", "bid", "ask", "price", "status"]].to_string())
print(f"\n{len(priced):,} made-up American options with cash dividends in {seconds * 1e3:.0f} ms")
