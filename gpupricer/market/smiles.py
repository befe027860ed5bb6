"""What `fit_smiles` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpupricer.arrays import Floats
from gpupricer.market.carry import Carry
from gpupricer.market.records import surface_from_record, surface_record
from gpupricer.market.volatility import FittedVolatility, VolatilitySurface


@dataclass(frozen=True, eq=False, repr=False)
class Smiles:
    """The fitted volatilities of one underlying at one time, free of butterfly and calendar arbitrage.

    The methods take keywords that broadcast, with expiries in years. They work between and beyond the listed strikes
    and expiries. NaN gives NaN.
    """

    _surface: VolatilitySurface

    def __repr__(self) -> str:
        if not len(expiries := self.expiries):
            return "<Smiles without a fitted expiry>"
        return f"<Smiles of {len(expiries)} expiries, from {expiries[0]:.4g} to {expiries[-1]:.4g} years>"

    def __getstate__(self) -> dict[str, Any]:
        """Plain values, which no change of the private classes can make unreadable."""
        carry, volatility = self._surface
        if isinstance(carry, Carry):
            return surface_record(self._surface)
        return {"_laws": volatility.distributions, "_forwards": carry}  # type: ignore[union-attr]

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """A pickle of release b2c09db has its distributions and its own curve of forwards."""
        is_old = "_laws" in state
        surface = (
            VolatilitySurface(state["_forwards"], FittedVolatility(state["_laws"]))
            if is_old
            else surface_from_record(state)
        )
        object.__setattr__(self, "_surface", surface)

    @property
    def expiries(self) -> NDArray[np.float64]:
        """Those that were fitted."""
        volatility = self._surface.volatility
        return volatility.expiries.astype(np.float64) if isinstance(volatility, FittedVolatility) else np.empty(0)

    def forward(self, *, expiry: ArrayLike) -> NDArray[np.float64]:
        """It drops at each dividend that was given."""
        return elementwise(self._surface.carry.forward, checked("expiry", expiry, may_be_zero=True))

    def volatility(self, *, strike: ArrayLike, expiry: ArrayLike) -> NDArray[np.float64]:
        """The one that `price` takes, beside the market's dividends and events."""
        return elementwise(self._surface.at, checked("strike", strike), checked("expiry", expiry))

    def density(self, *, strike: ArrayLike, expiry: ArrayLike) -> NDArray[np.float64]:
        """Of the spot at expiry, with its events and dividends: risk-neutral, and per unit of currency."""
        return elementwise(self._surface.density, checked("strike", strike), checked("expiry", expiry))

    def strike(self, *, delta: ArrayLike, expiry: ArrayLike) -> NDArray[np.float64]:
        """Where Black's forward delta, at Black's volatility for that strike, is `delta`. A put's is negative."""
        deltas = _numbers("delta", delta)
        if len(wrong := deltas[(deltas == 0) | (np.abs(deltas) >= 1)]):
            raise ValueError(f"delta is {wrong[0]:g}; give a call's between 0 and 1, or a put's between -1 and 0")
        return elementwise(self._strike, deltas, checked("expiry", expiry))

    def _strike(self, delta: Floats, expiry: Floats) -> Floats:
        black = self._surface.black(expiry)
        return np.asarray(black.forward * np.exp(black.moneyness_at(delta)))


def _numbers(name: str, given: ArrayLike) -> Floats:
    if (values := np.asarray(given)).dtype.kind not in "fiu":
        raise ValueError(f"{name} has the type {values.dtype}; give numbers{', in years' * (name == 'expiry')}")
    return values.astype(np.float64)


def checked(name: str, given: ArrayLike, *, may_be_zero: bool = False) -> Floats:
    values = _numbers(name, given)
    if len(wrong := values[(values < 0) | (values == np.inf) | ((values == 0) & (not may_be_zero))]):
        raise ValueError(f"{name} is {wrong[0]:g}; give a finite number above 0")
    return values


def elementwise(function: Callable[..., Floats], *given: Floats) -> NDArray[np.float64]:
    """A function of flat arrays without NaN, on arrays that broadcast."""
    arrays = np.array(np.broadcast_arrays(*given) if len({each.shape for each in given}) > 1 else given)
    if arrays.size and not np.isnan(arrays).any():
        return np.asarray(function(*arrays.reshape(len(given), -1)), np.float64).reshape(arrays.shape[1:])[()]
    is_known, found = ~np.isnan(arrays).any(axis=0), np.full(arrays.shape[1:], np.nan)
    if is_known.any():
        found[is_known] = function(*arrays[:, is_known])
    return found[()]
