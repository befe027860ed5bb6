"""All that `gpupricer risk` says of a book. Every sum is over the positions that have a value, and says so."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gpupricer.arrays import Floats
from gpupricer.books.frames import value_book
from gpupricer.books.holdings import on_markets
from gpupricer.books.positions import Positions
from gpupricer.books.profits import profits_of
from gpupricer.books.shocks import Shocks
from gpupricer.errors import ChainError
from gpupricer.files.reading.moves import read_moves
from gpupricer.market.listings import underlying_of
from gpupricer.market.market import Market
from gpupricer.model.curves import DAYS_PER_YEAR

Progress: TypeAlias = Callable[[int, str], AbstractContextManager[Callable[[int], None]]]
SUMMED = "value", "shares", "cash_delta", "cash_gamma", "cash_vega", "cash_theta", "cash_rho"
_LADDER_SPOTS = np.array([-20, -15, -10, -5, -2, 0, 2, 5, 10, 15, 20]) / 100
_LADDER_VOLATILITIES = np.array([-10, -5, 0, 5, 10]) / 100
_CURVE_SPOTS = np.linspace(-0.2, 0.2, 81)
_CONFIDENCES = 0.95, 0.975, 0.99
_USUAL_HORIZON = 30  # days, for a book in which nothing expires


class Risk(NamedTuple):
    positions: pd.DataFrame  # as `value_book` gives them
    summary: pd.DataFrame
    ladder: pd.DataFrame  # a row for each move of the spot, and a column for each of the volatility
    assignments: pd.DataFrame
    tails: pd.DataFrame | None
    curves: pd.DataFrame | None  # a row for each move of the spot, and a column for each number of days
    scope: str  # says what the sums leave out, and is otherwise ""

    @property
    def left_out(self) -> pd.DataFrame:
        return self.positions[self.positions["value"].isna()]

    def sheets(self) -> dict[str, pd.DataFrame]:
        ladder = self.ladder.rename(columns=lambda move: f"volatility {move:+.2f}").reset_index()
        found = {"summary": self.summary, "positions": self.positions, "ladder": ladder, "assignment": self.assignments}
        found |= {} if self.tails is None else {"value at risk": self.tails}
        if self.scope:
            found |= {name: found[name].assign(scope=self.scope) for name in found.keys() - {"positions", "assignment"}}
        return found | ({"left out": self.left_out} if self.scope else {})


def risk_of(
    book: pd.DataFrame,
    markets: Sequence[Market] | None,
    keywords: Mapping[str, Any],
    *,
    days: float,
    sticky: str,
    moves: Path | None,
    wants_curves: bool,
    progress: Progress,
) -> Risk:
    valued = value_book(book, markets, **keywords)
    has_value = valued["value"].notna().to_numpy()
    if not has_value.any():
        raise ChainError(
            f"no position has a value: {valued['message'].iloc[0] if len(valued) else 'the book is empty'}"
        )
    symbols = [underlying_of(symbol) for symbol in book["symbol"].fillna("")[has_value].unique()]
    grids = {"ladder": Shocks(spot=_LADDER_SPOTS[:, None], volatility=_LADDER_VOLATILITIES, rate=0, days=days)}
    if moves:
        grids["moves"] = Shocks(**{"spot": 0, "volatility": 0, "rate": 0, "days": days} | read_moves(moves, symbols))
    positions = Positions(book)
    placed = on_markets(positions, markets, keywords)
    expiries = np.concatenate([each.contracts.numbers("expiry") for each in placed.holdings])
    if wants_curves:
        grids["curves"] = Shocks(spot=_CURVE_SPOTS[:, None], volatility=0, rate=0, days=(dates := _dates(expiries)))
    with progress(int(has_value.sum()) * sum(each.count for each in grids.values()), "values") as advance:
        groups = np.where(has_value, 0, 1)
        profits = {
            name: profits_of(positions, placed, each, sticky, groups, advance)[0] for name, each in grids.items()
        }
    if len(failed := np.flatnonzero(has_value & ~positions.has_value)):
        raise ChainError(f"the scenarios failed for {positions.named(failed)}")
    scope = "" if has_value.all() else f"{has_value.sum():,} of {len(book):,} positions"
    is_short_call = (valued["kind"] == "call") & (valued["quantity"] < 0) & valued["exercise_date"].notna()
    return Risk(
        positions=valued,
        summary=_summary(valued[has_value], scope),
        ladder=_by_spot(profits["ladder"], _LADDER_SPOTS, _LADDER_VOLATILITIES),
        assignments=valued[is_short_call][["symbol", "expiration", "strike", "quantity", "spot", "exercise_date"]],
        tails=tails_of(profits["moves"]) if moves else None,
        curves=_by_spot(profits["curves"], _CURVE_SPOTS, dates) if wants_curves else None,
        scope=scope,
    )


def tails_of(profits: Floats) -> pd.DataFrame:
    """The value at risk is the least loss of the worst share of the scenarios, and the shortfall is their mean."""
    losses, rows = np.sort(-profits)[::-1], []
    for confidence in _CONFIDENCES:
        if (count := round(len(losses) * (1 - confidence), 9)) >= 1:
            weights = np.minimum(count - np.arange(math.ceil(count)), 1.0)
            worst = losses[: len(weights)]
            rows.append((confidence, len(losses), worst[-1], worst @ weights / count))
    if not rows:
        raise ChainError(f"{len(losses)} moves are too few for a value at risk; give at least 20")
    return pd.DataFrame(rows, columns=["confidence", "scenarios", "value_at_risk", "expected_shortfall"])


def _dates(expiries: Floats) -> Floats:
    """In days: today, and up to the first expiration."""
    ahead = expiries[expiries > 0] * DAYS_PER_YEAR
    return np.unique(np.round(np.linspace(0, ahead.min() if len(ahead) else _USUAL_HORIZON, 4), 1))


def _by_spot(profits: Floats, spots: Floats, others: Floats) -> pd.DataFrame:
    return pd.DataFrame(profits.reshape(len(spots), -1), index=pd.Index(spots, name="spot"), columns=others)


def _summary(valued: pd.DataFrame, scope: str) -> pd.DataFrame:
    """Shares of different underlyings do not add up."""
    dates = valued["expiration"].dt.strftime("%Y-%m-%d").fillna(valued["kind"])
    rows = valued[list(SUMMED)].assign(symbol=valued["symbol"].fillna("").map(underlying_of), expiration=dates)
    parts = []
    for symbol, own in rows.groupby("symbol"):
        parts.append(by_date := own.groupby(["symbol", "expiration"], as_index=False).sum())
        if len(by_date) > 1:
            parts.append(pd.DataFrame([{"symbol": symbol, "expiration": "all", **own[list(SUMMED)].sum()}]))
    total = {"symbol": "total", "expiration": scope, **rows[list(SUMMED)].sum(), "shares": np.nan}
    return pd.concat([*parts, pd.DataFrame([total])], ignore_index=True)
