"""The scheme of Crank and Nicolson (1947), which averages an explicit and an implicit step.

Its first steps are fully implicit, after Rannacher (1984), so that the payoff's kink does not ring.
"""

from dataclasses import dataclass, field

from gpupricer.methods.base import require_count
from gpupricer.methods.grids.grid_method import MOST_TIME_STEPS
from gpupricer.methods.grids.theta_method import ThetaMethod


@dataclass(frozen=True)
class CrankNicolson(ThetaMethod):
    """Finite differences that are second order in space and time.

    Attributes:
        space_steps: cells of each contract's own grid.
        time_steps: steps from expiry to today, shared among the periods between dividends and exercise dates.
        solver: how early exercise is imposed: "brennan-schwartz", "penalty", "psor", "reduced-psor" or "projection".
            The default is the fastest that is exact for the contract.
        smoothing_steps: how many steps after a kink are replaced by two implicit half steps, to stop it ringing.
            Unless it is 0, an American contract's last step is made of implicit ones too, for a clean gamma.
        grid: "log" is uniform in ln S, "spot" in S, and "heat" changes variables to the heat equation.
        stencil: the first derivative: "central", "forward", "backward", or "monotone" for central wherever no weight
            is negative and one-sided elsewhere.
        time_grid: "graded" steps are short after expiry and after each event; "uniform" ones are equal.
        spot_range: the grid's `(lowest, highest)` spot, in place of a range fitted to each contract.
        omega, tolerance, max_iterations: for "psor" and "reduced-psor". By default ω follows from the coefficients.
    """

    smoothing_steps: int = field(default=2, kw_only=True)

    _name = "crank-nicolson"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("smoothing_steps", self.smoothing_steps, 0, MOST_TIME_STEPS)

    def _time_stepping(self) -> tuple[float, int]:
        return 0.5, self.smoothing_steps
