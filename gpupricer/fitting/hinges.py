"""Hinge penalties max(excess, 0), minimised by a primal–dual interior-point method.

The excess is split into its part above 0 less a slack, both kept positive. The hinge's slope is a Lagrange multiplier
between 0 and 1, and its complement is 1 less that. At the solution slack·multiplier and part·complement are both 0.
Each step is Newton's for making both equal to the barrier, which shrinks as the steps go. See Nocedal and Wright,
Numerical Optimization (2006), chapter 19.
"""

import numpy as np

from gpupricer.arrays import Floats

_LEAST_KEPT = 0.1  # of each variable in one step
# A step may ask a variable to fall by this many times itself. Stopping at the first bound would take more steps.
_OVERSHOOT = 3.0


class Hinges:
    """A step is `derivatives`, then `longest_step` with the changes that follow, and then `move_to`."""

    def __init__(self, excess: Floats, barrier: float) -> None:
        least = barrier + 2 * barrier**2 / (np.hypot(excess, 2 * barrier) + np.abs(excess))
        self._excess = excess
        self._excess_above, self._slack = least + np.maximum(excess, 0.0), least + np.maximum(-excess, 0.0)
        self._multiplier, self._complement = barrier / self._slack, barrier / self._excess_above

    def derivatives(self, barrier: float) -> tuple[Floats, Floats]:
        """The slope and the curvature of the model of each hinge."""
        self._barrier, self._curvature = (
            barrier,
            1 / (self._excess_above / self._complement + self._slack / self._multiplier),
        )
        self._pull = self._curvature * (self._excess + barrier / self._multiplier - barrier / self._complement)
        return self._multiplier + self._pull, self._curvature

    def longest_step(self, changes: Floats, trust: Floats) -> float:
        """The share of these changes of the excesses that may be made. A hinge that is not trusted hardly limits it."""
        self._rise = self._pull + self._curvature * changes
        self._slack_growth = (self._barrier / self._slack - self._rise) / self._multiplier - 1
        self._above_growth = (self._barrier / self._excess_above + self._rise) / self._complement - 1
        fall = -float((np.minimum(self._slack_growth, self._above_growth) * trust).min())
        return _OVERSHOOT / max(fall, _OVERSHOOT)

    def move_to(self, excess: Floats, share: float) -> None:
        multiplier = np.maximum(self._multiplier + share * self._rise, _LEAST_KEPT * self._multiplier)
        complement = np.maximum(self._complement - share * self._rise, _LEAST_KEPT * self._complement)
        self._excess, self._multiplier, self._complement = (
            excess,
            multiplier / (multiplier + complement),
            complement / (multiplier + complement),
        )
        self._excess_above = self._excess_above * np.maximum(1 + share * self._above_growth, _LEAST_KEPT)
        self._slack = np.maximum(
            self._slack * np.maximum(1 + share * self._slack_growth, _LEAST_KEPT), self._excess_above - excess
        )
