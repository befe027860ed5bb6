"""The rows of the sheet that all kernels work on. It has a column for each contract."""

from functools import lru_cache
from typing import NamedTuple

from gpupricer.lanes import Index
from gpupricer.model.terms import FRACTIONS, LABELS, NUMBERS, PAIRS, TERMS

# The terms. `classify` writes here what curves and forwards give at expiry, and a search writes its volatility.
_ALWAYS = [name for name in (*LABELS, *NUMBERS) if not TERMS[name].is_rare]
ROW_OF = {name: row for row, name in enumerate((*_ALWAYS, "tolerance"))}
VOLATILITY, QUOTE = ROW_OF["volatility"], len(ROW_OF)
# What one kernel leaves for the next, or for the host.
OUTCOME = QUOTE + 1  # where the contract goes now
WORK = OUTCOME + 1  # about how many nodes it will update there
DETAIL, OTHER_DETAIL = WORK + 1, WORK + 2  # two numbers for a fault's message
FLOOR, DISTANCE, VEGA = range(OTHER_DETAIL + 1, OTHER_DETAIL + 4)  # for a search: see `Quote` and `Estimate`
PRICE = VEGA + 1  # the five Greeks follow it
HIGHER_ORDER = PRICE + 6  # vanna, volga, charm and exercise_now
# From here on a `Layout` says what each row holds.
SCHEDULE = HIGHER_ORDER + 4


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
        """The first row of a list or a rare term."""
        earlier = zip(self._fields[: self._fields.index(name)], self, strict=False)
        return sum((count * (2 if each in PAIRS or each in FRACTIONS else 1) for each, count in earlier), SCHEDULE)

    @property
    def rows(self) -> int:
        return _rows_of(self)

    @property
    def may_vary(self) -> bool:
        """Whether any term may change in time. Only the host can ask, for in a kernel the counts are symbols."""
        return any(self[_FIRST_VARYING:_END_OF_ROWS])


_FIRST_VARYING, _END_OF_ROWS = Layout._fields.index("events"), Layout._fields.index("lacks_exercise_times")


@lru_cache
def _rows_of(layout: Layout) -> int:
    return int(layout.start("lacks_exercise_times"))
