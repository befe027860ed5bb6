"""The first kernel of every contract, for a price or for a volatility."""

import math

from gpupricer.kernels.boundary import sizing as boundary
from gpupricer.kernels.formulas.answers import unflattened
from gpupricer.kernels.formulas.black import Black, black_scholes, with_dividends
from gpupricer.kernels.formulas.exercise import (
    has_closed_form,
    has_one_boundary,
    is_deterministic,
    is_held_to_expiry,
    is_perpetual,
)
from gpupricer.kernels.lattice import sizing as lattice
from gpupricer.kernels.lattice.outline import outline_of
from gpupricer.kernels.outcomes import DONE, Route, Routed
from gpupricer.kernels.programs.common import Arguments, answered, kernel, send
from gpupricer.kernels.quotes import exact_volatility, screened
from gpupricer.kernels.rows import DISTANCE, FLOOR, PRICE, QUOTE, VEGA, VOLATILITY
from gpupricer.kernels.search import Quote, first_guess
from gpupricer.kernels.terms.admission import admitted
from gpupricer.kernels.terms.checks import Verdict
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.varying import flattened
from gpupricer.lanes import Flags, Rows, any_lane, filled, traced, where


@kernel(most_lanes=1 << 13)
@traced
def classify(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    """Checks the terms, prices by Black's formula where it holds, and routes the rest."""
    contract, verdict = admitted(sheet, contract, arguments.layout)
    by_formula, by_boundary = _has_closed_form(contract, verdict), has_one_boundary(contract)
    verdict = verdict.unless(is_perpetual(contract), Route.CLOSED_FORM.start)
    verdict = verdict.unless(is_deterministic(contract), Route.DETERMINISTIC.start)
    verdict = verdict.unless(by_formula & ~contract.is_vanilla, Route.CLOSED_FORM.start)
    routed = Routed(filled(contract.expiry, DONE))
    sheet[PRICE] = math.nan
    if any_lane(verdict.is_open & by_formula):
        routed = _by_black(sheet, contract, by_formula, arguments)
    if any_lane(verdict.is_open & ~by_formula & by_boundary):
        routed = where(by_formula, routed, boundary.for_price(arguments.tables, contract))
    if any_lane(verdict.is_open & ~by_formula & ~by_boundary):
        outline = outline_of(contract, verdict.is_open)
        on_lattice = lattice.routed(Route.LATTICE_PRICE, outline, lattice.for_price(contract))
        routed = where(by_formula | by_boundary, routed, on_lattice)
    send(sheet, routed, verdict)


@kernel(most_lanes=1 << 13)
@traced
def classify_quotes(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    """Checks the terms and the quote, inverts Black's formula where it holds, and starts a search for the rest."""
    contract, verdict = admitted(sheet, contract, arguments.layout)
    quoted, black = sheet[QUOTE], Black.of(flattened(contract))
    by_formula = _has_closed_form(contract, verdict)
    verdict, floor = screened(contract, black, quoted, by_formula, verdict)
    routed, volatility = Routed(filled(floor, DONE)), filled(floor, math.nan)
    if any_lane(verdict.is_open & by_formula):
        verdict, volatility = exact_volatility(contract, black, quoted, verdict.is_open & by_formula, verdict)
        if arguments.wants_greeks:
            routed = _by_black(sheet, contract._replace(volatility=volatility), by_formula, arguments)
    if any_lane(verdict.is_open & ~by_formula):
        if arguments.layout.dividends > 0:
            black = with_dividends(contract)
        guess, vega = first_guess(contract, black, quoted, floor, verdict.is_open & ~by_formula)
        guessed = contract._replace(volatility=guess)
        quote = Quote.of(contract, quoted, floor, abs(black.log_ratio))
        sheet[FLOOR], sheet[DISTANCE], sheet[VEGA] = floor, quote.distance, vega
        volatility = where(by_formula, volatility, guess)
        routed = where(by_formula, routed, boundary.for_guess(guessed, quote))
        needs_lattice = ~by_formula & ~has_one_boundary(contract)
        if any_lane(needs_lattice):
            outline = outline_of(guessed, verdict.is_open)
            rough = lattice.for_volatility(outline, quote, vega, is_rough=needs_lattice)
            routed = where(needs_lattice, lattice.routed(Route.LATTICE_GUESS, outline, rough), routed)
    sheet[VOLATILITY], sheet[PRICE] = volatility, math.nan
    send(sheet, routed, verdict)


@traced
def _has_closed_form(contract: Contract, verdict: Verdict) -> Flags:
    """An American whose terms vary is held to expiry if it would be at the rate and the yield that most favour
    exercise.
    """
    by_formula = has_closed_form(contract)
    if contract.varying is not None:
        is_due = verdict.is_open & contract.is_varying & contract.is_american & ~contract.has_dividends
        is_due = is_due & ((contract.sign < 0.0) | (contract.varying.jumps.log_kept == 0.0))
        if any_lane(is_due):
            # Only the signs of the rate and the yield count here. The volatility may be 0, which gives no clock.
            outline = outline_of(contract._replace(volatility=contract.volatility + 1.0), is_due)
            by_formula = by_formula | (is_due & is_held_to_expiry(outline.contract))
    return by_formula


@traced
def _by_black(sheet: Rows, contract: Contract, is_due: Flags, arguments: Arguments) -> Routed:
    answer = black_scholes(flattened(contract))
    if contract.varying is not None and arguments.wants_greeks:
        answer = unflattened(contract, answer)
    return answered(sheet, answer, is_due, arguments)
