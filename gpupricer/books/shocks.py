"""The scenarios that some shocks broadcast to."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpupricer.arrays import Floats
from gpupricer.books.revaluation import MarketMoves
from gpupricer.market.listings import underlying_of

ShockLike: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | pd.DataFrame
MOST_SCENARIOS = 1 << 22
_RANGES = {
    "spot": (-1 + 1e-12, 100, "a relative move above -1, such as -0.1 for a fall of 10%"),
    "volatility": (-2, 2, "a fraction to add, such as 0.05 for 5 points"),
    "rate": (-0.5, 0.5, "a fraction to add, such as 0.01 for a point"),
    "days": (0, 36_500, "from 0 to 36,500, for a market cannot go back in time"),
}
_ALL = None  # in the place of a symbol


class Shocks:
    def __init__(self, **given: ShockLike) -> None:
        arrays = {
            (name, symbol): _checked(name, values)
            for name, shock in given.items()
            for symbol, values in _by_symbol(shock).items()
        }
        try:
            shape = np.broadcast_shapes(*(each.shape for each in arrays.values()))
        except ValueError:
            listed = ", ".join(f"{_column(*key)} {each.shape}" for key, each in arrays.items() if each.ndim)
            raise ValueError(
                f"the shocks do not broadcast: {listed}; for every combination, give each an axis, as in spot[:, None]"
            ) from None
        self.count = math.prod(shape)
        if self.count > MOST_SCENARIOS:
            raise ValueError(f"there are {self.count:,} scenarios; give at most {MOST_SCENARIOS:,} in one call")
        self._flat = {key: np.broadcast_to(each, shape).ravel() for key, each in arrays.items()}

    @property
    def columns(self) -> dict[str, Floats]:
        return {_column(*key): values for key, values in self._flat.items()}

    def of(self, symbol: str) -> tuple[MarketMoves, Floats]:
        """With the days that pass."""
        *moves, days = (self._one(name, symbol) for name in _RANGES)
        return MarketMoves(*moves), days

    def _one(self, name: str, symbol: str) -> Floats:
        if (found := self._flat.get((name, _ALL), self._flat.get((name, symbol)))) is None:
            raise ValueError(f"{name} is given by symbol, but not for {symbol!r}; give it one, which may be 0")
        return found


def _column(name: str, symbol: str | None) -> str:
    return name if symbol is _ALL else f"{name}_{symbol}"


def _by_symbol(shock: ShockLike) -> dict[str | None, object]:
    is_labelled = isinstance(shock, pd.Series) and pd.api.types.is_string_dtype(shock.index)
    if isinstance(shock, Mapping | pd.DataFrame) or is_labelled:
        return {underlying_of(symbol): values for symbol, values in shock.items()}  # type: ignore[union-attr]
    return {_ALL: shock}


def _checked(name: str, given: object) -> Floats:
    lowest, highest, wanted = _RANGES[name]
    try:
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is no array of numbers; give {wanted}") from None
    if len(wrong := values[~((values >= lowest) & (values <= highest))]):
        raise ValueError(f"{name} has {wrong[0]:g}; give {wanted}")
    return values
