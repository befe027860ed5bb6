"""What a batch's terms come to at each contract's expiry, without pricing it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends import choose_backend
from gpupricer.batch.arguments import Batch
from gpupricer.engine import dispatch
from gpupricer.kernels import programs
from gpupricer.kernels.rows import PRICE, ROW_OF

_IDLE = {"kind": "call", "spot": 1.0, "strike": 1.0, "volatility": 0.0, "rate": 0.0}


class AtExpiry(NamedTuple):
    rate: Floats
    dividend_yield: Floats
    volatility: Floats
    forward: Floats


def at_expiry(terms: Mapping[str, object]) -> AtExpiry:
    """The values of any curves, the yield that a forward sets, and the forward that a yield of any size sets."""
    batch = Batch(_IDLE | dict(terms))
    sheet = batch.block(0, batch.size).sheet
    with np.errstate(all="ignore"):
        dispatch.launch_on_all(programs.terms_at_expiry, sheet, choose_backend("auto", 1))
    return AtExpiry(*sheet.rows[[ROW_OF["rate"], ROW_OF["dividend_yield"], ROW_OF["volatility"], PRICE]])


def values_at_expiry(name: str, terms: Mapping[str, object]) -> Floats:
    return np.asarray(getattr(at_expiry(terms), name))
