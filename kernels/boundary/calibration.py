"""The cheapest sizes at which the boundary method meets a tolerance, from errors that were measured in advance.

A put's error depends on four numbers: its total volatility; its `flow`, which is the larger of its rate and its yield
in size; the balance between those two; and how far its spot is from the boundary. Each is cut into cells, and a table
that benchmarks/calibrate.py writes has a tier for each cell and tolerance.
"""

import math
from functools import cache
from importlib import resources

import numpy as np

from gpupricer.arrays import Ints
from gpupricer.kernels.boundary.equation import Put
from gpupricer.kernels.boundary.rules import Sizes
from gpupricer.lanes import Real, Rows, clamped, floor, larger, log, where

TABLE = resources.files(__package__) / "calibration.npz"
# In order of cost. The first is the European value alone.
TIERS = (
    Sizes(1, 1, 0, 0, True),
    Sizes(2, 2, 1, 4, True),
    Sizes(3, 2, 1, 5, True),
    Sizes(3, 2, 2, 7, True),
    Sizes(4, 3, 2, 8, True),
    Sizes(5, 3, 2, 10, True),
    Sizes(4, 3, 3, 10, False),
    Sizes(5, 3, 3, 13, True),
    Sizes(5, 4, 3, 13, True),
    Sizes(6, 4, 4, 16, True),
    Sizes(7, 5, 4, 20, True),
    Sizes(6, 5, 6, 22, False),
    Sizes(8, 6, 5, 26, True),
    Sizes(10, 7, 5, 32, True),
    Sizes(9, 8, 10, 36, False),
    Sizes(12, 10, 7, 48, True),
    Sizes(13, 12, 16, 64, False),
)
# Octaves of the total volatility, and of the flow over that. The first of each reaches down to 0.
VOLATILITY_OCTAVES = range(-12, 2)
FLOW_OCTAVES = range(-14, 8)
# The balance is q / (r + |q|). Its cells crowd around 1/2, where the boundary changes its shape.
BALANCE_WALLS = (-1, -0.7, -0.45, -0.2, 0, 0.17, 0.32, 0.42, 0.475, 0.5, 0.525, 0.58, 0.68, 0.83, 1)
BALANCES = len(BALANCE_WALLS) - 1
DISTANCES = 10  # equal steps away from the guessed boundary, of which the first and the last have no end
SHAPE = (len(VOLATILITY_OCTAVES), len(FLOW_OCTAVES), BALANCES, DISTANCES)
_CELLS = math.prod(SHAPE)
DISTANCE_STEP = 2 / 3
BOUNDARY_PLACE = 1.5  # in the middle of the second step
# A drift away from the boundary of more standard deviations than this leaves all the premium in a layer that is too
# thin for the table's draws. Such a put is worth as much as a perpetual one.
_MOST_ESCAPE = 7
# The table has a tier for each cell at each of these tolerances.
_LOOSEST_DECADE, _DECADES, _PER_DECADE = 3, 9, 3
TOLERANCES = 10 ** -(_LOOSEST_DECADE + np.arange(_DECADES * _PER_DECADE + 1) / _PER_DECADE)
GREEK_TOLERANCES = TOLERANCES[: 2 * _PER_DECADE + 1]
# The Greeks' scale-free errors may be this many times the tolerance, and the tables' loosest at most.
_GREEKS_OVER_PRICE = 100.0


@cache
def tier_table() -> Ints:
    """The table, flat. It has a row for each tolerance, first for prices and then for Greeks. A row has each cell's
    tier, and last that of a put outside all cells.
    """
    with TABLE.open("rb") as file, np.load(file) as stored:
        tiers = np.vstack([stored[name].reshape(-1, _CELLS) for name in ("for_prices", "for_greeks")])
    return np.pad(tiers, ((0, 0), (0, 1)), constant_values=~(len(TIERS) - 1)).ravel()


def tier_for(table: Rows, put: Put, tolerance: Real) -> Real:
    """The cheapest tier for a price. If none is good enough it is negative, and -1 - tier is then the best."""
    return table.after(_level(tolerance, len(TOLERANCES)) * (_CELLS + 1) + _cell_of(put))[0]


def tier_for_greeks(table: Rows, put: Put, tolerance: Real) -> Real:
    level = len(TOLERANCES) + _level(_GREEKS_OVER_PRICE * tolerance, len(GREEK_TOLERANCES))
    tier = table.after(level * (_CELLS + 1) + _cell_of(put))[0]
    return larger(tier, -1.0 - tier)


def _level(tolerance: Real, levels: int) -> Real:
    """The tolerance's row of the table, rounded towards the tighter one."""
    decades = log(tolerance, rough=True) * (-1 / math.log(10)) - _LOOSEST_DECADE
    return floor(clamped(decades * _PER_DECADE + 0.999, 0.0, levels - 1.0))


def distance_scale(put: Put) -> tuple[Real, Real]:
    """The guess at today's log boundary, and the width of a cell of distance. A drift towards the boundary widens the
    cells.
    """
    approach = larger(put.dividend_yield - put.rate + 0.5 * put.total_volatility * put.total_volatility, 0.0)
    return put.log_limit - put.guess_slope / (1.0 + put.guess_slowing), DISTANCE_STEP * (
        put.total_volatility + 0.5 * approach
    )


def _cell_of(put: Put) -> Real:
    """An index into the flattened SHAPE, or one past its end outside it."""

    def octave(number: Real, octaves: range) -> Real:
        # The offset keeps a power of two off the wall between cells.
        return floor(larger(log(number + 1e-300, rough=True) * (1 / math.log(2)) + (1e-7 - octaves.start), 0.0))

    rate, size = abs(put.rate), abs(put.dividend_yield)
    total_volatility, flow = (
        octave(put.total_volatility, VOLATILITY_OCTAVES),
        octave(larger(rate, size) / put.total_volatility, FLOW_OCTAVES),
    )
    share = put.dividend_yield / (rate + size + 1e-300)
    balance = sum(where(share > wall + 1e-9, 1.0, 0.0) for wall in BALANCE_WALLS[1:-1])
    boundary, step = distance_scale(put)
    distance = floor(clamped((put.log_spot - boundary) / step + BOUNDARY_PLACE, 0.0, DISTANCES - 1.0))
    cell = ((total_volatility * len(FLOW_OCTAVES) + flow) * BALANCES + balance) * DISTANCES + distance
    is_inside = (total_volatility < len(VOLATILITY_OCTAVES)) & (flow < len(FLOW_OCTAVES))
    return where(is_inside & (rate - put.dividend_yield < _MOST_ESCAPE * put.total_volatility), cell, float(_CELLS))
