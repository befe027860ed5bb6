"""Turns the kernels' faults into messages, with what only the host knows of the terms as they were given."""

import numpy as np

from gpupricer.arrays import on_host
from gpupricer.batch.arguments import Batch, Block
from gpupricer.engine import dispatch
from gpupricer.engine.dispatch import Unanswered
from gpupricer.kernels.outcomes import FAULTS, MISSING, TO_HOST, UNKNOWN
from gpupricer.kernels.rows import ROW_OF
from gpupricer.model.contracts import Contracts
from gpupricer.model.terms import NO_YIELD, NUMBERS, TERMS
from gpupricer.status import Failures, Status

_USES_EVERY_NUMBER = {name: 0.0 for name in NUMBERS if name in ROW_OF} | {"kind": "supershare"}


def failures_in(batch: Batch, block: Block, unanswered: Unanswered) -> Failures:
    failures = Failures()
    for outcome, columns in unanswered.items():
        if outcome == TO_HOST:
            continue
        failure, term = block.sheet.failure(outcome, columns, columns + block.start), FAULTS[outcome].term
        name = "forward" if term == "spot" and batch.layout.is_future else term
        failure = failure._replace(template=failure.template.replace(term, name, 1))
        if outcome == UNKNOWN.get(term):
            failure = failure.on_host()
            label = batch.labels[term].unknown(failure.details["value"].astype(np.intp))
            failure = failure._replace(details={"label": label})
        elif term in block.unreadable and outcome == MISSING[term]:
            failure, text = failure.on_host(), block.unreadable[term][on_host(columns)]
            template = f"{name} is {{text!r}}, which is not a number; give {TERMS[term].wanted}"
            failures.add(failure.rows, text.astype(bool), Status.INVALID_INPUT, template, text=text)
            failures.add(failure.rows, ~text.astype(bool), failure.status, failure.template)
            continue
        failures.append(failure if batch.on_device else failure.on_host())
    return failures


def all_accepted(batch: Batch) -> Contracts:
    """Raises for the first contract that cannot be priced."""
    block = batch.block(0, batch.size)
    with np.errstate(all="ignore"):
        if failures := failures_in(batch, block, dispatch.check(block.sheet)):
            failures.raise_first(batch.shape)
        return block.sheet.contracts(np.arange(batch.size))


def require_in_range(name: str, value: float) -> None:
    """Raises for one number that would fail every contract, with the message that each of them would get."""
    if not NUMBERS[name].lowest <= value <= NUMBERS[name].highest:
        batch = Batch(_USES_EVERY_NUMBER | {"dividend_yield": NO_YIELD, name: value})
        block = batch.block(0, 1)
        raise ValueError(failures_in(batch, block, dispatch.check(block.sheet))[0].message(0))
