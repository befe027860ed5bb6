"""A term that has a value for each symbol."""

from collections.abc import Mapping
from typing import NamedTuple

from gpupricer.arrays import Array
from gpupricer.market.listings import symbol_key, underlying_of


class BySymbol(NamedTuple):
    values: Mapping[str, Array]  # by `symbol_key`
    otherwise: object

    def has(self, symbol: object) -> bool:
        return symbol_key(symbol) in self.values or underlying_of(symbol) in self.values

    def of(self, symbol: object) -> Array:
        """A root such as SPXW has the value of its underlying, unless it has its own."""
        return self.values.get(symbol_key(symbol), self.values.get(underlying_of(symbol), self.otherwise))
