"""The kernels of `greeks="all"`. They run on a sheet that has its five Greeks, or a price of NaN."""

from functools import partial

from gpupricer.kernels.boundary import pricing as boundary
from gpupricer.kernels.boundary import sizing as boundary_sizing
from gpupricer.kernels.formulas.answers import Answer
from gpupricer.kernels.formulas.exercise import has_closed_form, has_one_boundary, is_deterministic, is_perpetual
from gpupricer.kernels.formulas.further_greeks import Further, black_shape, from_shapes, is_exercised_now
from gpupricer.kernels.lattice import pricing as lattice
from gpupricer.kernels.lattice import sizing as lattice_sizing
from gpupricer.kernels.lattice.outline import outline_of
from gpupricer.kernels.outcomes import DONE, TO_HOST, Route, Routed
from gpupricer.kernels.programs.common import Arguments, kernel, send
from gpupricer.kernels.rows import FURTHER, OUTCOME, PRICE, SCHEDULE
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import Rows, any_lane, clamped, filled, is_nan, sqrt, traced, where

# Moves of the volatility, as shares of it. Each is as short as its method is smooth.
# The lattice's is for a deviation of 1, and keeps its own error in proportion to that.
_BY_FORMULA, _BY_LATTICE = 2e-5, 0.05


@kernel(most_lanes=1 << 13)
@traced
def survey_further(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    answer = Answer(*(sheet[row] for row in range(PRICE, FURTHER)))
    is_exercised = is_exercised_now(contract, answer)
    sheet[SCHEDULE - 1] = where(is_exercised, 1.0, 0.0)
    is_open = ~is_nan(answer.price) & ~is_exercised & (contract.expiry > 0.0)
    is_usual = is_open & contract.is_vanilla & ~is_perpetual(contract) & ~is_deterministic(contract)
    is_closed, is_bounded = has_closed_form(contract), has_one_boundary(contract)
    zero = filled(contract.expiry, 0.0)
    found, routed = Further(zero, zero, zero), Routed(where(is_open, TO_HOST, DONE))
    if any_lane(is_usual & is_closed):
        found = where(is_usual & is_closed, from_shapes(contract, black_shape, _BY_FORMULA), found)
        routed = where(is_usual & is_closed, _unless_lost(found), routed)
    if any_lane(is_usual & ~is_closed & is_bounded):
        routed = where(is_usual & ~is_closed, boundary_sizing.for_further(arguments.tables, contract), routed)
    on_lattice = is_usual & ~is_closed & ~is_bounded
    if any_lane(on_lattice):
        outline = outline_of(contract, on_lattice)
        accuracy = lattice_sizing.for_further(outline)
        routed = where(on_lattice, lattice_sizing.routed(Route.LATTICE_FURTHER, outline, accuracy), routed)
    found.write(sheet)
    send(sheet, routed)


@kernel(only_flat=True)
def boundary_further(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    found = boundary.further_of(arguments.tables.rules, Route.BOUNDARY_FURTHER.class_of(sheet[OUTCOME]), contract)
    found.write(sheet)
    send(sheet, _unless_lost(found))


@kernel(registers=1, most_lanes=1 << 9)
def lattice_further(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    shape_of = partial(lattice.shape_of, lattice_sizing.for_further(outline_of(contract, contract.is_vanilla)))
    found = from_shapes(contract, shape_of, _BY_LATTICE * sqrt(clamped(contract.deviation, 0.01, 0.5)))
    found.write(sheet)
    send(sheet, _unless_lost(found))


def _unless_lost(found: Further) -> Routed:
    return Routed(where(found.is_finite, DONE, TO_HOST))
