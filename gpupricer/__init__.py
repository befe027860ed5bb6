"""Prices whole chains of American, Bermudan and European options at once.

The names in `__all__` are the public interface. Everything in the submodules is private and may change.
"""

import importlib
from typing import TYPE_CHECKING

from gpupricer.errors import ChainError
from gpupricer.implied import implied_volatility
from gpupricer.inspection.bounds import Bounds, bounds
from gpupricer.inspection.surface import Surface, surface
from gpupricer.inspection.tree import tree
from gpupricer.methods.analytic import Analytic
from gpupricer.methods.andersen_lake import AndersenLake
from gpupricer.methods.binomial import Binomial
from gpupricer.methods.crank_nicolson import CrankNicolson
from gpupricer.methods.explicit import Explicit
from gpupricer.methods.implicit import Implicit
from gpupricer.methods.serk import Serk
from gpupricer.plots import plot_boundary, plot_smiles, plot_surface, plot_tree, plot_value
from gpupricer.pricing import price
from gpupricer.result import ImpliedResult, Result
from gpupricer.status import Status
from gpupricer.warming import warm_up

if TYPE_CHECKING:
    from gpupricer.books.frames import explain, read_positions, scenarios, value_book
    from gpupricer.chains.frames import (
        fit_chain,
        fit_market,
        fit_markets,
        fit_smiles,
        fit_term_structures,
        implied_chain,
        price_chain,
    )
    from gpupricer.chains.reading import read_chain
    from gpupricer.market.market import Market, load_market
    from gpupricer.market.smiles import Smiles
    from gpupricer.market.trading_clock import TradingClock

__version__ = "0.1.0"
__all__ = [
    "Analytic",
    "AndersenLake",
    "Binomial",
    "Bounds",
    "ChainError",
    "CrankNicolson",
    "Explicit",
    "Implicit",
    "ImpliedResult",
    "Market",
    "Result",
    "Serk",
    "Smiles",
    "Status",
    "Surface",
    "TradingClock",
    "bounds",
    "explain",
    "fit_chain",
    "fit_market",
    "fit_markets",
    "fit_smiles",
    "fit_term_structures",
    "implied_chain",
    "implied_volatility",
    "load_market",
    "plot_boundary",
    "plot_smiles",
    "plot_surface",
    "plot_tree",
    "plot_value",
    "price",
    "price_chain",
    "read_chain",
    "read_positions",
    "scenarios",
    "surface",
    "tree",
    "value_book",
    "warm_up",
]

# These import pandas or scipy, which takes longer than pricing most batches.
_LAZY = dict.fromkeys(
    ("fit_chain", "fit_market", "fit_markets", "fit_smiles", "fit_term_structures", "implied_chain", "price_chain"),
    "chains.frames",
)
_LAZY |= {"read_chain": "chains.reading", "Smiles": "market.smiles", "TradingClock": "market.trading_clock"}
_LAZY |= dict.fromkeys(("Market", "load_market"), "market.market")
_LAZY |= dict.fromkeys(("explain", "read_positions", "scenarios", "value_book"), "books.frames")


if not TYPE_CHECKING:  # or a checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
