"""The kernels of the rarer closed forms, which are only compiled if a contract needs them."""

import math

from gpupricer.kernels import outcomes
from gpupricer.kernels.formulas import closed_forms
from gpupricer.kernels.formulas.answers import Answer, differentiated, unflattened
from gpupricer.kernels.formulas.bounds import best_along_forward
from gpupricer.kernels.formulas.exercise import is_exercised_at_touch, is_perpetual
from gpupricer.kernels.programs.common import Arguments, answered, kernel, send
from gpupricer.kernels.terms.checks import Verdict
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.varying import flattened
from gpupricer.lanes import Rows, any_lane, filled, traced, where


@kernel(registers=1)
@traced
def deterministic(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    answer = Answer(best_along_forward(contract))
    if arguments.wants_greeks:
        answer = closed_forms.deterministic(contract, answer.price)
    send(sheet, answered(sheet, answer, contract.expiry >= 0.0, arguments))


@kernel(registers=1)
@traced
def closed_form(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    is_endless, is_touched = is_perpetual(contract), is_exercised_at_touch(contract)
    answer, flat = Answer(filled(contract.expiry, math.nan)), flattened(contract)
    if any_lane(is_endless):
        answer = closed_forms.endless(flat)
    if any_lane(is_touched):
        answer = where(is_touched, differentiated(closed_forms.at_first_touch, flat), answer)
    if any_lane(~is_endless & ~is_touched):
        european = unflattened(contract, differentiated(closed_forms.at_expiry, flat))
        answer = where(is_endless | is_touched, answer, european)
    verdict = Verdict(filled(contract.expiry, outcomes.DONE))
    verdict = verdict.unless(is_endless & contract.has_dividends, outcomes.PERPETUAL_WITH_DIVIDENDS)
    verdict = verdict.unless(is_endless & ~(answer.price < math.inf), outcomes.UNLIMITED_PERPETUAL)
    send(sheet, answered(sheet, answer, verdict.is_open, arguments), verdict)
