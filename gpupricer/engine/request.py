"""What a caller wants of the kernels."""

from typing import NamedTuple

from gpupricer.arrays import Array
from gpupricer.engine.sheet import Sheet
from gpupricer.kernels import programs
from gpupricer.kernels.outcomes import Route
from gpupricer.kernels.programs.common import Variants
from gpupricer.kernels.rows import PRICE, SCHEDULE, VOLATILITY


class Request(NamedTuple):
    is_quoted: bool  # for volatilities, and otherwise for prices
    greeks: bool
    routes: tuple[Route, ...] = tuple(Route)  # a contract that needs any other is left to the host

    @property
    def survey(self) -> Variants:
        return programs.survey_quotes if self.is_quoted else programs.survey

    def answers(self, sheet: Sheet) -> Array:
        """The row of prices or volatilities, and then any Greeks."""
        if self.is_quoted:
            sheet.cells[PRICE] = sheet.cells[VOLATILITY]
        return sheet.rows[PRICE : SCHEDULE if self.greeks else PRICE + 1]
