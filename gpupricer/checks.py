"""Turns the kernels' faults into messages, with what only the host knows of the terms as they were given."""

import numpy as np

from gpupricer.contracts import Contracts, on_host
from gpupricer.kernels.outcomes import FAULTS, RANGES, TO_HOST, UNKNOWN, WANTED
from gpupricer.methods.default import engine
from gpupricer.methods.default.engine import Unanswered
from gpupricer.status import Failures, Status
from gpupricer.terms import NUMBERS, Block, Terms

_USES_EVERY_NUMBER = dict.fromkeys(NUMBERS, 0.0) | {"kind": "supershare"}


def failures_in(terms: Terms, block: Block, unanswered: Unanswered) -> Failures:
    failures = Failures()
    for outcome, columns in unanswered.items():
        if outcome == TO_HOST:
            continue
        failure, term = block.sheet.failure(outcome, columns, columns + block.start), FAULTS[outcome].term
        if outcome == UNKNOWN.get(term):
            failure = failure.on_host()
            label = terms.labels[term].unknown(failure.details["value"].astype(np.intp))
            failure = failure._replace(details={"label": label})
        elif term in block.unreadable:
            failure, text = failure.on_host(), block.unreadable[term][on_host(columns)]
            template = f"{term} is {{text!r}}, which is not a number; give {WANTED[term]}"
            failures.add(failure.rows, text.astype(bool), Status.INVALID_INPUT, template, text=text)
            failures.add(failure.rows, ~text.astype(bool), failure.status, failure.template)
            continue
        failures.append(failure if terms.on_device else failure.on_host())
    return failures


def all_accepted(terms: Terms) -> Contracts:
    """Raises for the first contract that cannot be priced."""
    block = terms.block(0, terms.size)
    with np.errstate(all="ignore"):
        if failures := failures_in(terms, block, engine.check(block.sheet)):
            failures.raise_first(terms.shape)
        return block.sheet.contracts(np.arange(terms.size))


def require_in_range(name: str, value: float) -> None:
    """Raises for one number that would fail every contract, with the message that each of them would get."""
    if not RANGES[name].lowest <= value <= RANGES[name].highest:
        terms = Terms(_USES_EVERY_NUMBER | {name: value})
        block = terms.block(0, 1)
        raise ValueError(failures_in(terms, block, engine.check(block.sheet))[0].message(0))
