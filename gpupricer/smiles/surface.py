"""What `fit_smiles` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from gpupricer.arrays import Array, Floats
from gpupricer.batch.at_expiry import forwards, values_at_expiry
from gpupricer.smiles.laws import Laws, root_of


class ForwardCurve(NamedTuple):
    """The forwards of the given terms, each times what makes it meet the listed ones."""

    terms: Mapping[str, Array]  # of one contract, without an expiry or a forward
    expiries: Floats
    forwards: Floats

    def at(self, expiries: Floats) -> Floats:
        basis = np.log(self.forwards / self._given(self.expiries))
        return np.asarray(self._given(expiries) * np.exp(accrued(expiries, self.expiries, basis)))

    def _given(self, expiries: Floats) -> Floats:
        terms = {**self.terms, "expiry": expiries}
        return forwards(terms, values_at_expiry("dividend_yield", terms))


def accrued(times: Floats, known_times: Floats, known: Floats) -> Floats:
    """A rate times the time: linear from 0 and between the known times, and at the last rate after them."""
    inside = np.interp(times, np.append(0.0, known_times), np.append(0.0, known))
    return np.asarray(inside * np.maximum(times / known_times[-1], 1.0))


@dataclass(frozen=True, eq=False, repr=False)
class Smiles:
    """The fitted volatilities of one underlying at one time, free of butterfly and calendar arbitrage.

    The methods take keywords that broadcast, with expiries in years. They work between and beyond the listed strikes
    and expiries. NaN gives NaN.
    """

    _laws: Laws
    _forwards: ForwardCurve

    def __repr__(self) -> str:
        return (
            f"<Smiles of {len(self.expiries)} expiries, from {self.expiries[0]:.4g} to {self.expiries[-1]:.4g} years>"
        )

    @property
    def expiries(self) -> NDArray[np.float64]:
        """Those that were fitted."""
        return self._laws.expiries.astype(np.float64)

    def forward(self, *, expiry: ArrayLike) -> NDArray[np.float64]:
        """It drops at each dividend that was given."""
        return _elementwise(self._forwards.at, _checked("expiry", expiry, may_be_zero=True))

    def volatility(self, *, strike: ArrayLike, expiry: ArrayLike) -> NDArray[np.float64]:
        def volatility(strikes: Floats, expiries: Floats) -> Floats:
            return self._laws.deviation(np.log(strikes / self._forwards.at(expiries)), expiries) / np.sqrt(expiries)

        return _elementwise(volatility, _checked("strike", strike), _checked("expiry", expiry))

    def density(self, *, strike: ArrayLike, expiry: ArrayLike) -> NDArray[np.float64]:
        """Of the spot at expiry, risk-neutral and per unit of currency."""

        def density(strikes: Floats, expiries: Floats) -> Floats:
            forward = self._forwards.at(expiries)
            return np.asarray(np.exp(self._laws.log_density(np.log(strikes / forward), expiries)) / forward)

        return _elementwise(density, _checked("strike", strike), _checked("expiry", expiry))

    def strike(self, *, delta: ArrayLike, expiry: ArrayLike) -> NDArray[np.float64]:
        """Where Black's forward delta, at that strike's own volatility, is `delta`. A put's is negative."""

        def shortfall(strikes: Floats, wanted: Floats, expiries: Floats) -> Floats:
            """Of d₊, which falls with the strike in any smile without arbitrage (Fukasawa, 2012)."""
            deviations = self._laws.deviation(strikes.ravel(), expiries.ravel()).reshape(strikes.shape)
            return wanted + strikes / deviations - 0.5 * deviations

        def strike(deltas: Floats, expiries: Floats) -> Floats:
            wanted, at_the_money = np.sign(deltas) * ndtri(np.abs(deltas)), self._laws.deviation(0 * deltas, expiries)
            found = root_of(shortfall, at_the_money * (1 + np.abs(wanted)), wanted, expiries)
            return np.asarray(self._forwards.at(expiries) * np.exp(found))

        deltas = _numbers("delta", delta)
        if len(wrong := deltas[(deltas == 0) | (np.abs(deltas) >= 1)]):
            raise ValueError(f"delta is {wrong[0]:g}; give a call's between 0 and 1, or a put's between -1 and 0")
        return _elementwise(strike, deltas, _checked("expiry", expiry))


def _numbers(name: str, given: ArrayLike) -> Floats:
    if (values := np.asarray(given)).dtype.kind not in "fiu":
        raise ValueError(f"{name} has the type {values.dtype}; give numbers{', in years' * (name == 'expiry')}")
    return values.astype(np.float64)


def _checked(name: str, given: ArrayLike, *, may_be_zero: bool = False) -> Floats:
    values = _numbers(name, given)
    if len(wrong := values[(values < 0) | (values == np.inf) | ((values == 0) & (not may_be_zero))]):
        raise ValueError(f"{name} is {wrong[0]:g}; give a finite number above 0")
    return values


def _elementwise(function: Callable[..., Floats], *given: Floats) -> NDArray[np.float64]:
    arrays = np.array(np.broadcast_arrays(*given))
    is_known, found = ~np.isnan(arrays).any(axis=0), np.full(arrays.shape[1:], np.nan)
    if is_known.any():
        found[is_known] = function(*arrays[:, is_known])
    return found[()]
