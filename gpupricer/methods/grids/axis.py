"""Where the nodes of each contract's grid lie."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, ArrayModule, Floats, Ints
from gpupricer.kernels.terms.varying import flat_batch
from gpupricer.methods.grids.periods import excursion_of
from gpupricer.methods.grids.reach import log_reach
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import PAYS_MOST_BELOW

WINDOW = 5  # nodes around the spot from which the result is read


class Axis(NamedTuple):
    """A coordinate, ln S or S, that is linear in the node's index between knots. Indices run to the exercise side."""

    is_log: bool
    steps: int
    knot_index: Floats  # (knots, contracts), from 0 to `steps`
    knot_position: Floats  # (knots, contracts)

    @property
    def is_uniform(self) -> bool:
        return len(self.knot_index) == 2

    @property
    def spacing(self) -> Floats:
        """(pieces, contracts), negative where the spot falls along the axis."""
        return np.diff(self.knot_position, axis=0) / np.maximum(np.diff(self.knot_index, axis=0), 1)

    def refined(self, factor: int) -> "Axis":
        return self._replace(steps=self.steps * factor, knot_index=self.knot_index * factor)

    def positions(self, xp: ArrayModule, index: Array = None) -> Array:
        """The coordinate of the nodes `index`, or of all nodes."""
        index = xp.arange(self.steps + 1, dtype=xp.float64)[:, None] if index is None else index
        knot_index, knot_position, spacing = map(xp.asarray, (self.knot_index, self.knot_position, self.spacing))
        positions = index * spacing[0]
        positions += knot_position[0]
        for piece in range(1, len(self.knot_index) - 1):
            along = knot_position[piece] + (index - knot_index[piece]) * spacing[piece]
            positions = xp.where(index >= knot_index[piece], along, positions)
        return positions

    def spots_at(self, positions: Array, xp: ArrayModule) -> Array:
        return xp.exp(positions) if self.is_log else xp.maximum(positions, 0.0)

    def window(self, spot: Floats) -> Ints:
        """(WINDOW, contracts): the nodes nearest to `spot` that have no knot, and so no kink, among them."""
        position = np.log(spot) if self.is_log else spot
        spacing = self.spacing
        piece = ((position - self.knot_position[1:-1]) * spacing[0] > 0).sum(axis=0)
        here, ahead = ((piece + offset, np.arange(len(spot))) for offset in (0, 1))
        index = self.knot_index[here] + (position - self.knot_position[here]) / spacing[here]
        start = np.floor(index + 0.500_137) - WINDOW // 2
        start = np.maximum(np.minimum(start, self.knot_index[ahead] - (WINDOW - 1)), self.knot_index[here])
        return np.asarray(np.clip(start, 0, self.steps + 1 - WINDOW).astype(np.intp) + np.arange(WINDOW)[:, None])


def spot_centred_axis(contracts: Contracts, steps: int, deviations: float | Floats, *, is_log: bool = True) -> Axis:
    """A uniform axis over the contract's reach, shifted to put the spot on a node."""
    if contracts.varying is not None:
        contracts, deviations = flat_batch(contracts), deviations + excursion_of(contracts) / contracts.total_volatility
    # Where the drift swamps the volatility, one-sided differences spread the paths by themselves.
    spread = np.hypot(contracts.volatility, contracts.carry * np.sqrt(contracts.expiry / steps))
    bottom, top = log_reach(contracts._replace(volatility=spread), deviations)
    if not is_log:
        bottom = contracts.spot * np.expm1(bottom)
        top = contracts.spot * np.expm1(top)
    spacing = (top - bottom) / steps
    nodes_below = np.clip(np.rint(-bottom / spacing), 2, steps - 2)
    if not is_log:
        spacing = np.minimum(spacing, contracts.spot / nodes_below)
    lowest = (np.log(contracts.spot) if is_log else contracts.spot) - nodes_below * spacing
    return axis_between(contracts, lowest, lowest + steps * spacing, steps, is_log=is_log)


def axis_between(contracts: Contracts, lowest: Floats, highest: Floats, steps: int, *, is_log: bool) -> Axis:
    ends = np.where(PAYS_MOST_BELOW[contracts.kind], [highest, lowest], [lowest, highest])
    return Axis(is_log, steps, np.outer([0.0, steps], np.ones(contracts.size)), ends)


def with_strikes_on_nodes(axis: Axis, contracts: Contracts) -> Axis:
    """Stretches a uniform axis a little, so that every strike within it is a node."""
    strikes = np.array([contracts.strike, contracts.upper_strike])
    strikes = np.where(axis.spacing > 0, strikes, strikes[::-1])
    position = np.log(strikes) if axis.is_log else strikes
    exact = (position - axis.knot_position[0]) / axis.spacing
    index = np.clip(np.rint(exact), 1, axis.steps - 1)
    is_inside = (exact > 0.01) & (exact < axis.steps - 0.01)
    # Two strikes in one cell get a cell to themselves.
    crowded = is_inside.all(axis=0) & (index[0] == index[1]) & (strikes[0] != strikes[1])
    index[0] = np.where(crowded, np.minimum(index[0], axis.steps - 2), index[0])
    index[1] = np.where(crowded, index[0] + 1, index[1])
    # A strike outside the axis gives its knot to the other, or else to a node where it changes nothing.
    index = np.where(is_inside, index, np.where(is_inside[::-1], index[::-1], 1))
    idle = axis.knot_position[0] + axis.spacing
    position = np.where(is_inside, position, np.where(is_inside[::-1], position[::-1], idle))
    return axis._replace(
        knot_index=np.vstack([axis.knot_index[0], index, axis.knot_index[1]]),
        knot_position=np.vstack([axis.knot_position[0], position, axis.knot_position[1]]),
    )
