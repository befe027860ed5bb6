"""What a caller wants of the kernels."""

from typing import NamedTuple

from gpupricer.arrays import Array
from gpupricer.engine.sheet import Sheet
from gpupricer.kernels import programs
from gpupricer.kernels.outcomes import Route
from gpupricer.kernels.programs.common import Variants
from gpupricer.kernels.rows import HIGHER_ORDER, PRICE, SCHEDULE, VOLATILITY


class Request(NamedTuple):
    is_quoted: bool  # for volatilities, and otherwise for prices
    greeks: bool
    routes: tuple[Route, ...] = tuple(Route)  # a contract that needs any other is left to the host
    is_higher_order: bool = False  # for the rest of all the Greeks, once the sheet has the first five

    @property
    def classify(self) -> Variants:
        if self.is_higher_order:
            return programs.classify_higher_order
        return programs.classify_quotes if self.is_quoted else programs.classify

    def answers(self, sheet: Sheet) -> Array:
        """The row of prices or volatilities, and then any Greeks."""
        if self.is_higher_order:
            return sheet.rows[HIGHER_ORDER:SCHEDULE]
        if self.is_quoted:
            sheet.cells[PRICE] = sheet.cells[VOLATILITY]
        return sheet.rows[PRICE : HIGHER_ORDER if self.greeks else PRICE + 1]
