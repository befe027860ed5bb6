"""The rows of the sheet that all kernels work on. It has a column for each contract."""

from functools import lru_cache
from typing import NamedTuple

from gpupricer.lanes import Index
from gpupricer.model.terms import FRACTIONS, LABELS, NUMBERS, PAIRS, TERMS

# What is given. Only a survey, which reads curves and forwards at expiry, and a search for a volatility change these.
_ALWAYS = [name for name in (*LABELS, *NUMBERS) if not TERMS[name].is_rare]
ROW_OF = {name: row for row, name in enumerate((*_ALWAYS, "tolerance"))}
VOLATILITY, QUOTE = ROW_OF["volatility"], len(ROW_OF)
# What one kernel leaves for the next, or for the host: where the contract goes now, about how many nodes it will
# update there, two numbers for a message, and what a search knows. Then come the price, the five Greeks,
# and the four that `greeks="all"` adds.
OUTCOME, WORK, DETAIL, OTHER_DETAIL, FLOOR, DISTANCE, VEGA, PRICE = range(QUOTE + 1, QUOTE + 9)
FURTHER = PRICE + 6
# From here on a `Layout` says what each row holds.
SCHEDULE = FURTHER + 4


class Layout(NamedTuple):
    """How many entries a sheet has of each list, and whether it has each rare term. Pairs list their times first."""

    dividends: Index = 0
    exercise_times: Index = 0
    forward: Index = 0
    events: Index = 0
    proportional_dividends: Index = 0
    rate: Index = 0  # points of its curve
    dividend_yield: Index = 0
    volatility: Index = 0
    exercise_from: Index = 0
    dividend_model: Index = 0
    # These take no rows, and are 0 or 1.
    lacks_exercise_times: Index = 0
    is_future: Index = 0
    is_checked: Index = 0

    def start(self, name: str) -> Index:
        earlier = zip(self._fields[: self._fields.index(name)], self, strict=False)
        return sum((count * (2 if each in PAIRS or each in FRACTIONS else 1) for each, count in earlier), SCHEDULE)

    @property
    def rows(self) -> int:
        return _rows_of(self)

    @property
    def may_vary(self) -> bool:
        """Whether a contract's market may change in time. Only the host can ask."""
        return any(self[_VARYING])


_VARYING = slice(Layout._fields.index("events"), Layout._fields.index("lacks_exercise_times"))


@lru_cache
def _rows_of(layout: Layout) -> int:
    return int(layout.start("lacks_exercise_times"))
