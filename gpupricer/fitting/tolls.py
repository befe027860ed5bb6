"""Tolls on excesses that should stay below 0, by a primal–dual interior-point method.

A toll is max(excess, 0). The excess is written as `over` less `room`, both above 0, and the toll's slope as `due`, with
`spared` = 1 - `due`. At the solution, room·due and over·spared are 0. Each step is Newton's for making both equal to
the barrier, which shrinks as the steps go. See Nocedal and Wright, Numerical Optimization (2006), chapter 19.
"""

import numpy as np

from gpupricer.arrays import Floats

_LEAST_KEPT = 0.1  # of each variable in one step
# A step may ask a variable to fall by this many times itself. Stopping at the first bound would take more steps.
_OVERSHOOT = 3.0


class Tolls:
    """A step is `derivatives`, then `longest_step` with the changes that follow, and then `move_to`."""

    def __init__(self, excess: Floats, barrier: float) -> None:
        least = barrier + 2 * barrier**2 / (np.hypot(excess, 2 * barrier) + np.abs(excess))
        self._excess = excess
        self._over, self._room = least + np.maximum(excess, 0.0), least + np.maximum(-excess, 0.0)
        self._due, self._spared = barrier / self._room, barrier / self._over

    def derivatives(self, barrier: float) -> tuple[Floats, Floats]:
        """The slope and the curvature of the model of each toll."""
        self._barrier, self._curvature = barrier, 1 / (self._over / self._spared + self._room / self._due)
        self._pull = self._curvature * (self._excess + barrier / self._due - barrier / self._spared)
        return self._due + self._pull, self._curvature

    def longest_step(self, changes: Floats, trust: Floats) -> float:
        """The share of these changes of the excesses that may be made. A toll that is not trusted hardly limits it."""
        self._rise = self._pull + self._curvature * changes
        self._room_growth = (self._barrier / self._room - self._rise) / self._due - 1
        self._over_growth = (self._barrier / self._over + self._rise) / self._spared - 1
        fall = -float((np.minimum(self._room_growth, self._over_growth) * trust).min())
        return _OVERSHOOT / max(fall, _OVERSHOOT)

    def move_to(self, excess: Floats, share: float) -> None:
        due = np.maximum(self._due + share * self._rise, _LEAST_KEPT * self._due)
        spared = np.maximum(self._spared - share * self._rise, _LEAST_KEPT * self._spared)
        self._excess, self._due, self._spared = excess, due / (due + spared), spared / (due + spared)
        self._over = self._over * np.maximum(1 + share * self._over_growth, _LEAST_KEPT)
        self._room = np.maximum(
            self._room * np.maximum(1 + share * self._room_growth, _LEAST_KEPT), self._over - excess
        )
