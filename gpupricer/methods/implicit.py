"""The fully implicit scheme: Euler's backward step in time, which is of first order and never rings."""

from dataclasses import dataclass

from gpupricer.methods.grids.theta_method import ThetaMethod


@dataclass(frozen=True)
class Implicit(ThetaMethod):
    """Backward Euler: first order in time, and free of ringing. The options are those of `CrankNicolson`."""

    _name = "implicit"

    def _time_stepping(self) -> tuple[float, int]:
        return 1.0, 0
