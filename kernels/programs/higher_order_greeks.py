"""The kernels of `greeks="all"`. They run on a sheet that has its five Greeks, or a price of NaN."""

from functools import partial

from gpupricer.kernels.boundary import pricing as boundary
from gpupricer.kernels.boundary import sizing as boundary_sizing
from gpupricer.kernels.formulas.answers import Answer
from gpupricer.kernels.formulas.exercise import has_closed_form, has_one_boundary, is_deterministic, is_perpetual
from gpupricer.kernels.formulas.higher_order_greeks import (
    HigherOrder,
    black_sensitivities,
    by_differences,
    is_exercised_now,
)
from gpupricer.kernels.lattice import pricing as lattice
from gpupricer.kernels.lattice import sizing as lattice_sizing
from gpupricer.kernels.lattice.outline import outline_of
from gpupricer.kernels.outcomes import DONE, TO_HOST, Route, Routed
from gpupricer.kernels.programs.common import Arguments, kernel, send
from gpupricer.kernels.programs.lattice import lattice_kernel
from gpupricer.kernels.rows import HIGHER_ORDER, OUTCOME, PRICE, SCHEDULE
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import Rows, any_lane, clamped, filled, is_nan, sqrt, traced, where

# The bumps of the volatility, as shares of it. A smoother method can take a shorter one.
# The lattice's is scaled by the root of the total volatility, which keeps the error of its difference in proportion.
_BY_FORMULA, _BY_LATTICE = 2e-5, 0.05


@kernel(most_lanes=1 << 13)
@traced
def classify_higher_order(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    answer = Answer(*(sheet[row] for row in range(PRICE, HIGHER_ORDER)))
    is_exercised = is_exercised_now(contract, answer)
    sheet[SCHEDULE - 1] = where(is_exercised, 1.0, 0.0)
    is_open = ~is_nan(answer.price) & ~is_exercised & (contract.expiry > 0.0)
    is_usual = is_open & contract.is_vanilla & ~is_perpetual(contract) & ~is_deterministic(contract)
    by_formula, by_boundary = has_closed_form(contract), has_one_boundary(contract)
    zero = filled(contract.expiry, 0.0)
    found, routed = HigherOrder(zero, zero, zero), Routed(where(is_open, TO_HOST, DONE))
    if any_lane(is_usual & by_formula):
        found = where(is_usual & by_formula, by_differences(contract, black_sensitivities, _BY_FORMULA), found)
        routed = where(is_usual & by_formula, _unless_lost(found), routed)
    if any_lane(is_usual & ~by_formula & by_boundary):
        routed = where(is_usual & ~by_formula, boundary_sizing.for_higher_order(arguments.tables, contract), routed)
    on_lattice = is_usual & ~by_formula & ~by_boundary
    if any_lane(on_lattice):
        outline = outline_of(contract, on_lattice)
        accuracy = lattice_sizing.for_higher_order(outline)
        routed = where(on_lattice, lattice_sizing.routed(Route.LATTICE_HIGHER_ORDER, outline, accuracy), routed)
    found.write(sheet)
    send(sheet, routed)


@kernel(only_flat=True)
def boundary_higher_order(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    found = boundary.higher_order_of(
        arguments.tables.rules, Route.BOUNDARY_HIGHER_ORDER.class_of(sheet[OUTCOME]), contract
    )
    found.write(sheet)
    send(sheet, _unless_lost(found))


@lattice_kernel
def lattice_higher_order(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    sensitivities_of = partial(
        lattice.sensitivities_of, lattice_sizing.for_higher_order(outline_of(contract, contract.is_vanilla))
    )
    found = by_differences(
        contract, sensitivities_of, _BY_LATTICE * sqrt(clamped(contract.total_volatility, 0.01, 0.5))
    )
    found.write(sheet)
    send(sheet, _unless_lost(found))


def _unless_lost(found: HigherOrder) -> Routed:
    """Leaves a contract whose result is not finite to the host."""
    return Routed(where(found.is_finite, DONE, TO_HOST))
