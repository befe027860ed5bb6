"""An estimate of portfolio margin: for each underlying, the worst loss in the ten usual moves of a stock.

It is only an estimate. A broker uses the clearing house's own prices and volatilities, narrower moves for a broad
index, offsets between related underlyings, and often rules of its own on top.

It prints:

    Estimated margin of MADEUP: 5,…
"""

from pathlib import Path

import gpupricer as gp

LEAST_FOR_A_CONTRACT = 37.50  # FINRA Rule 4210(g)
MOVES = [sign * share / 100 for sign in (-1, 1) for share in (3, 6, 9, 12, 15)]

folder = Path(__file__).parent
book = gp.read_positions(folder / "made_up_positions.csv")
markets = gp.fit_markets(gp.read_chain(folder / "made_up_chain.csv"))
profits = gp.scenarios(book, markets, spot=MOVES, by="symbol", errors="raise")
for symbol, own in book.groupby("symbol"):
    least = LEAST_FOR_A_CONTRACT * own.quantity[own.kind != "stock"].abs().sum()
    print(f"Estimated margin of {symbol}: {max(-profits[symbol].min(), least):,.0f}")
