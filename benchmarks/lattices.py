"""The grid and the tree against QuantLib's at the same size, and the gain from a second thread."""

from functools import partial

import peer
from timing import error, print_table, table, terms_of, time_ratio, timed

import gpupricer as gp

# QuantLib's time does not depend on the terms, so a part of the table is enough for it.
PEER_ROWS = 256
RACES = [
    ("Crank–Nicolson 400 × 400", gp.CrankNicolson(400, 400), peer.finite_differences(400, 400)),
    ("Binomial, 1,000 steps", gp.Binomial(1000), peer.tree(1000)),
]


def races():
    rows = table("vanilla")
    terms, sample = terms_of(rows), rows[:PEER_ROWS]
    for name, method, engine in RACES:
        theirs, their_seconds = peer.quantlib_prices(sample, engine)
        call = partial(gp.price, **terms, method=method, backend="numba")
        ours, seconds = timed(partial(call, threads=1), repeats=9)
        yield (
            name,
            f"{seconds / len(rows) * 1e6:.0f}",
            f"{error(ours.price, rows.value, terms).max():.1e}",
            f"{their_seconds * 1e6:,.0f}",
            f"{error(theirs, sample.value, terms_of(sample)).max():.1e}",
            f"**{their_seconds * len(rows) / seconds:.0f}×**",
            f"{time_ratio(partial(call, threads=1), partial(call, threads=2)):.2f}×",
        )


if __name__ == "__main__":
    print_table(("Method", "µs", "Largest error", "QuantLib µs", "Its error", "Ratio", "Two threads"), races())
