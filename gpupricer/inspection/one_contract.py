"""The one contract that a surface or a tree shows."""

import numpy as np

from gpupricer.arrays import Floats, Mask
from gpupricer.batch.arguments import Batch
from gpupricer.batch.faults import all_accepted
from gpupricer.kernels.formulas.exercise import is_deterministic
from gpupricer.model.contracts import Contracts
from gpupricer.model.terms import TermKeywords

ROUNDING = 1e-12  # in error units: a value this near to the payoff is the payoff


def one_contract(terms: TermKeywords) -> Contracts:
    batch = Batch(terms)
    if batch.size != 1:
        raise ValueError(f"the terms describe {batch.size} contracts; give one")
    contract = all_accepted(batch)
    if is_deterministic(contract)[0] or contract.expiry[0] == np.inf:
        raise ValueError(
            "a lattice needs a spot, strike, volatility and expiry that are positive and finite; use price"
        )
    return contract


def is_exercised(values: Floats, paid: Floats) -> Mask:
    return (paid > ROUNDING) & (values <= paid + ROUNDING)
