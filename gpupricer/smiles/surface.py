from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, Floats
from gpupricer.market.carry import TermStructure
from gpupricer.market.smiles import Smiles
from gpupricer.market.terms import Terms

__all__ = ["ForwardCurve", "Smiles"]


class ForwardCurve(NamedTuple):
    """The forwards of some terms, each times what makes it meet the listed ones.

    It stands in for a market's carry. It has no events, so such smiles keep the density that they had.
    """

    given: Mapping[str, Array]  # the terms of one contract, without an expiry or a forward
    expiries: Floats
    forwards: Floats

    @property
    def clock(self) -> None:
        return None

    @property
    def has_drops_of_cash(self) -> bool:
        return False

    def clock_years(self, expiry: Floats) -> Floats:
        return expiry

    def event_variance(self, expiry: Floats) -> Floats:
        return np.zeros(len(expiry))

    def terms(self, expiry: Floats) -> Terms:
        return Terms(count=len(expiry), expiry=expiry, **self.given)

    def forward(self, expiry: Floats) -> Floats:
        listed, wanted = (self.terms(times).yields_and_forwards()[1] for times in (self.expiries, expiry))
        growth = TermStructure("rate", self.expiries, np.log(self.forwards / listed) / self.expiries)
        return np.asarray(wanted * np.exp(growth.at(expiry) * expiry))
