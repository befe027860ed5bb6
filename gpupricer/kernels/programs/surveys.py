"""The first kernel of every contract, for a price or for a volatility."""

import math

from gpupricer.kernels.boundary import sizing as boundary
from gpupricer.kernels.checks import checked
from gpupricer.kernels.contract import Contract
from gpupricer.kernels.formulas.black import Black, black_scholes, with_dividends
from gpupricer.kernels.formulas.exercise import has_closed_form, has_one_boundary, is_deterministic, is_perpetual
from gpupricer.kernels.lattice import sizing as lattice
from gpupricer.kernels.outcomes import DONE, Route, Routed
from gpupricer.kernels.programs.common import Arguments, answered, kernel, send
from gpupricer.kernels.quotes import exact_volatility, screened
from gpupricer.kernels.rows import DISTANCE, FLOOR, PRICE, QUOTE, VEGA, VOLATILITY
from gpupricer.kernels.search import Quote, first_guess
from gpupricer.lanes import Rows, any_lane, filled, traced, where


@kernel(most_lanes=1 << 13)
@traced
def survey(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    """Checks the terms, prices by Black's formula where it holds, and routes the rest."""
    is_closed, is_bounded = has_closed_form(contract), has_one_boundary(contract)
    verdict = checked(contract).unless(is_perpetual(contract), Route.CLOSED_FORM.outcome())
    verdict = verdict.unless(is_deterministic(contract), Route.DETERMINISTIC.outcome())
    verdict = verdict.unless(is_closed & ~contract.is_vanilla, Route.CLOSED_FORM.outcome())
    routed, sheet[PRICE] = Routed(filled(contract.expiry, DONE)), math.nan
    if any_lane(verdict.is_open & is_closed):
        routed = answered(sheet, black_scholes(contract), is_closed, arguments)
    if any_lane(verdict.is_open & ~is_closed & is_bounded):
        routed = where(is_closed, routed, boundary.for_price(arguments.tables, contract))
    if any_lane(verdict.is_open & ~is_closed & ~is_bounded):
        on_lattice = lattice.routed(Route.LATTICE_PRICE, contract, lattice.for_price(contract))
        routed = where(is_closed | is_bounded, routed, on_lattice)
    send(sheet, routed, verdict)


@kernel(most_lanes=1 << 13)
@traced
def survey_quotes(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    """Checks the terms and the quote, inverts Black's formula where it holds, and starts a search for the rest."""
    quoted, black, is_closed = sheet[QUOTE], Black.of(contract), has_closed_form(contract)
    verdict, floor = screened(contract, black, quoted, is_closed, checked(contract))
    routed, volatility = Routed(filled(floor, DONE)), filled(floor, math.nan)
    if any_lane(verdict.is_open & is_closed):
        verdict, volatility = exact_volatility(contract, black, quoted, verdict.is_open & is_closed, verdict)
        if arguments.wants_greeks:
            routed = answered(sheet, black_scholes(contract._replace(volatility=volatility)), is_closed, arguments)
    if any_lane(verdict.is_open & ~is_closed):
        if arguments.dividends > 0:
            black = with_dividends(contract)
        guess, vega = first_guess(contract, black, quoted, floor, verdict.is_open & ~is_closed)
        guessed, quote = contract._replace(volatility=guess), Quote.of(contract, quoted, floor, abs(black.log_ratio))
        sheet[FLOOR], sheet[DISTANCE], sheet[VEGA] = floor, quote.distance, vega
        volatility = where(is_closed, volatility, guess)
        routed = where(is_closed, routed, boundary.for_guess(guessed, quote))
        needs_lattice = ~is_closed & ~has_one_boundary(contract)
        if any_lane(needs_lattice):
            rough = lattice.for_volatility(guessed, quote, vega, is_rough=needs_lattice)
            routed = where(needs_lattice, lattice.routed(Route.LATTICE_GUESS, guessed, rough), routed)
    sheet[VOLATILITY], sheet[PRICE] = volatility, math.nan
    send(sheet, routed, verdict)
