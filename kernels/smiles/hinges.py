"""Hinge penalties max(excess, 0), minimised by a primal–dual interior-point method.

The excess is split into its part above 0 less a slack, both kept positive. The hinge's slope is a Lagrange multiplier
between 0 and 1, and its complement is 1 less that. At the solution slack·multiplier and part·complement are both 0.
Each step is Newton's for making both equal to the barrier, which shrinks as the steps go. See Nocedal and Wright,
Numerical Optimization (2006), chapter 19.
"""

from typing import NamedTuple

from gpupricer.lanes import Real, larger, smaller, sqrt

_LEAST_KEPT = 0.1  # of each variable in one step
# A step may ask a variable to fall by this many times itself. Stopping at the first bound would take more steps.
_OVERSHOOT = 3.0


class HingeStep(NamedTuple):
    rise: Real  # of the multiplier
    slack_growth: Real  # these two are relative
    above_growth: Real

    @property
    def fall(self) -> Real:
        return -smaller(self.slack_growth, self.above_growth)


class Hinge(NamedTuple):
    excess: Real
    above: Real  # the part of the excess above 0
    slack: Real
    multiplier: Real
    complement: Real

    @staticmethod
    def at(excess: Real, barrier: float) -> "Hinge":
        """On the central path."""
        least = barrier + 2 * barrier**2 / (sqrt(excess * excess + 4 * barrier**2) + abs(excess))
        above, slack = least + larger(excess, 0.0), least + larger(-excess, 0.0)
        return Hinge(excess, above, slack, barrier / slack, barrier / above)

    @property
    def curvature(self) -> Real:
        """Of the quadratic that stands for the hinge in a step."""
        return 1.0 / (self.above / self.complement + self.slack / self.multiplier)

    def slope(self, barrier: Real) -> Real:
        return self.multiplier + self.step(0.0, barrier).rise

    def step(self, change: Real, barrier: Real) -> HingeStep:
        """What goes with this change of the excess."""
        rise = self.curvature * (self.excess + change + barrier / self.multiplier - barrier / self.complement)
        slack_growth = (barrier / self.slack - rise) / self.multiplier - 1.0
        return HingeStep(rise, slack_growth, (barrier / self.above + rise) / self.complement - 1.0)

    def moved(self, step: HingeStep, share: Real, excess: Real) -> "Hinge":
        """By a share of the step, which has led to this excess."""
        multiplier = larger(self.multiplier + share * step.rise, _LEAST_KEPT * self.multiplier)
        complement = larger(self.complement - share * step.rise, _LEAST_KEPT * self.complement)
        above = self.above * larger(1.0 + share * step.above_growth, _LEAST_KEPT)
        slack = larger(self.slack * larger(1.0 + share * step.slack_growth, _LEAST_KEPT), above - excess)
        total = multiplier + complement
        return Hinge(excess, above, slack, multiplier / total, complement / total)


def allowed_share(greatest_fall: Real) -> Real:
    """Of a step."""
    return _OVERSHOOT / larger(greatest_fall, _OVERSHOOT)
