"""What `fit_chain` makes of each real US chain once it is spoiled. Usage: spoiled_fits.py FOLDER [PART_OF_A_NAME...]"""

import sys
from pathlib import Path

import numpy as np
from real_fits import MARKETS, fit_quietly, read, share_inside
from timing import print_table

ELSEWHERE = "option-chain-ED", "deribit"
SPOT_ERRORS = -0.02, -0.01, -0.003, -0.001, 0.001, 0.003, 0.01, 0.02


def with_spot_off(chain, error):
    return chain.assign(spot=chain.spot * (1 + error))


def widened(chain, is_chosen):
    """By 0.6% of the spot on each side."""
    width = 0.006 * chain.spot * is_chosen
    return chain.assign(bid=(chain.bid - width).clip(lower=0), ask=chain.ask + width * (chain.ask > 0))


def wrong_terms(chain, market):
    """Each spoils the keywords in one way."""
    found = {"rate": market | {"rate": market.get("rate", 0.03) + 0.03}}
    if "dividends" in market:
        found["dividends"] = market | {"dividends": [(date, 2 * amount) for date, amount in market["dividends"]]}
    found["spot"] = market | {"spot": 1.01 * chain.spot.to_numpy()}
    last = next((name for name in chain if name.lower() == "last"), None)
    return found | ({"last": market | {"quote": last}} if last else {})


def worst_misses(fitted, quoted):
    """Over the spot, beyond a quote that the clean fit is inside: of all rows, and of those that are `ok`."""
    misses = (np.fmax(fitted.price - quoted.ask, quoted.bid - fitted.price) / quoted.spot).clip(lower=0)
    return misses.max(), misses.where(fitted.status == "ok", 0.0).max()


def report(folder, parts):
    for name, market in MARKETS.items():
        if name.startswith(ELSEWHERE) or not any(part in name for part in parts):
            continue
        chain, market = read(folder, name), market | {"greeks": False}
        clean, _ = fit_quietly(chain, **market)
        stale = min(share_inside(fit_quietly(with_spot_off(chain, each), **market)[0], chain) for each in SPOT_ERRORS)
        losses = [0.0]
        for _, rows in chain.groupby("expiration") if chain.expiration.nunique() > 1 else ():
            others = ~chain.index.isin(rows.index)
            fitted, _ = fit_quietly(widened(chain, ~others), **market)
            losses.append(share_inside(clean[others], chain[others]) - share_inside(fitted[others], chain[others]))
        is_met, cells = (chain.bid > 0) & clean.price.between(chain.bid, chain.ask), {}
        for fault, keywords in wrong_terms(chain, market).items():
            fitted, _ = fit_quietly(chain, **keywords)
            of_all, of_ok = worst_misses(fitted[is_met], chain[is_met])
            cells[fault] = f"{of_all:.1%}, {of_ok:.1%}; {(fitted.status == 'poor_fit').mean():.0%}"
        lost = (f"{100 * loss:.2f}" for loss in (max(share_inside(clean, chain) - stale, 0.0), max(losses)))
        yield name[:34], *lost, *(cells.get(fault, "") for fault in ("rate", "dividends", "spot", "last"))


if __name__ == "__main__":
    header = (
        "File",
        "Spot off",
        "One expiry wide",
        "Rate 3 points high",
        "Dividends doubled",
        "`spot=` 1% high",
        "By last",
    )
    print_table(header, report(Path(sys.argv[1]), sys.argv[2:] or [""]))
