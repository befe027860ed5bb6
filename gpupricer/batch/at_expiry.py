"""What a batch's terms come to at each contract's expiry, without pricing it."""

from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.batch.arguments import Batch
from gpupricer.kernels.terms.admission import admitted
from gpupricer.kernels.terms.contract import Contract, contract_in
from gpupricer.kernels.terms.forwards import forward_at
from gpupricer.lanes.memory import ArrayRows

_IDLE = {"kind": "call", "spot": 1.0, "strike": 1.0, "volatility": 0.0, "rate": 0.0}


def forwards(terms: Mapping[str, object], dividend_yield: Floats | float) -> Floats:
    """At a constant yield of any size, in the place of the terms' own."""
    without = {name: given for name, given in terms.items() if name not in ("dividend_yield", "forward")}
    with np.errstate(all="ignore"):
        return np.asarray(forward_at(_contract(without), dividend_yield))


def values_at_expiry(name: str, terms: Mapping[str, object]) -> Floats:
    """Of a term that may be a curve, or of the yield that a forward sets."""
    with np.errstate(all="ignore"):
        return np.asarray(getattr(_contract(terms), name))


def _contract(terms: Mapping[str, object]) -> Contract:
    batch = Batch(_IDLE | dict(terms))
    rows, layout = ArrayRows(batch.block(0, batch.size).sheet.rows), batch.layout
    return admitted(rows, contract_in(rows, layout, may_vary=layout.may_vary), layout)[0]
