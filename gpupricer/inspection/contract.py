"""The one contract that a surface or a tree shows."""

from typing import Any

import numpy as np

from gpupricer.checks import all_accepted
from gpupricer.contracts import Contracts, Floats, Mask
from gpupricer.kernels.exercise import is_deterministic
from gpupricer.terms import Terms

ROUNDING = 1e-12  # in error units: a value this near to the payoff is the payoff


def one_contract(given: dict[str, Any]) -> Contracts:
    terms = Terms(given)
    if terms.size != 1:
        raise ValueError(f"the terms describe {terms.size} contracts; give one")
    contract = all_accepted(terms)
    if is_deterministic(contract)[0] or contract.expiry[0] == np.inf:
        raise ValueError(
            "a lattice needs a spot, strike, volatility and expiry that are positive and finite; use price"
        )
    return contract


def is_exercised(values: Floats, paid: Floats) -> Mask:
    return (paid > ROUNDING) & (values <= paid + ROUNDING)
