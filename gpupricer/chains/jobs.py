"""What the chain functions compute, on pandas rows. A job is checked once, and can then be sent to any worker."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gpupricer.arrays import Floats, Ints
from gpupricer.batch.arguments import Computed
from gpupricer.batch.options import Options
from gpupricer.chains import ChainError
from gpupricer.chains.inputs.implied_yields import (
    GROUP_COLUMNS,
    LEAST_PAIRS,
    group_keys,
    implied_yields,
    near_the_money,
)
from gpupricer.chains.inputs.quotes import quote_columns, quotes_in
from gpupricer.chains.inputs.term_sources import CHAIN_TERMS, TermSources
from gpupricer.implied import implied_volatility
from gpupricer.model.terms import REQUIRED_TERMS
from gpupricer.pricing import price
from gpupricer.result import ImpliedResult, Result, greek_divisors
from gpupricer.status import Status

_NO_DIVIDENDS = "no dividends or yield, assumed (--dividend, --dividend-yield or --dividend-yield implied)"
_NO_YIELD = (
    f"no yield can be implied for this expiration, which has too few near-the-money pairs of quoted calls and puts "
    f"(it takes {LEAST_PAIRS} that one yield reconciles); give a dividend_yield"
)


class ChainJob(ABC):
    command: ClassVar[str]
    needed: ClassVar[tuple[str, ...]] = tuple(name for name in REQUIRED_TERMS if name != "volatility")
    defaults: ClassVar[Mapping[str, object]] = {"errors": "coerce"}

    def __init__(self, sample: pd.DataFrame, options: Mapping[str, Any]) -> None:
        """`sample` needs only the chain's columns."""
        options = {**self.defaults, **options}
        columns = list(sample.columns)
        # A keyword may use the file's own name for a column that the reader has renamed.
        for old, new in sample.attrs.get("columns", {}).items():
            named = [
                name for name in (*CHAIN_TERMS, "quote") if isinstance(options.get(name), str) and options[name] == old
            ]
            options |= dict.fromkeys(named if old not in columns else [], new)
        terms = {name: options.pop(name) for name in CHAIN_TERMS if name in options}
        self.divisors = greek_divisors(options.pop("units", "model"))
        quote = options.pop("quote", None)
        self.implies_yield = isinstance(terms.get("dividend_yield"), str) and terms["dividend_yield"] == "implied"
        if self.implies_yield:
            terms["dividend_yield"] = 0.0
        if unknown := options.keys() - inspect.signature(Options.checked).parameters.keys():
            raise TypeError(f"{min(unknown)!r} is not a term or an option of a chain; see help(gpupricer.price_chain)")
        Options.checked(**options)
        self.options, self.sources = options, TermSources(columns, terms, self.needed)
        self.quote = quote_columns(quote or "mid", columns) if quote or self.implies_yield else ()
        self.backends: set[str] = set()
        self.assumptions = []
        if self.quote:
            self.assumptions.append(f"quotes are the {'mean of ' * (len(self.quote) > 1)}{' and '.join(self.quote)}")
        if not {"dividends", "dividend_yield", "forward"} & {*terms, *columns}:
            self.assumptions.append(_NO_DIVIDENDS)

    @abstractmethod
    def _compute(self, chain: pd.DataFrame, terms: dict[str, Any]) -> Result | ImpliedResult: ...

    def _market(self, chain: pd.DataFrame) -> tuple[Ints, dict[str, Any], Floats]:
        terms = self.sources.terms(chain)
        terms.pop("volatility", None)
        return group_keys(chain, terms), terms, quotes_in(chain, self.quote)

    def candidates(self, chain: pd.DataFrame) -> pd.DataFrame:
        """The few rows and columns that `yields` might need of this part of a chain, with their groups in `key`."""
        rows = near_the_money(*self._market(chain))
        used = {*self.sources.columns.values(), *self.quote, *GROUP_COLUMNS, "bid", "ask"}
        return chain.iloc[rows.index][[name for name in chain if name in used]].assign(key=rows.key.to_numpy())

    def yields(self, chain: pd.DataFrame) -> pd.Series:
        """The implied yields of groups that lie whole in `chain`."""
        return implied_yields(*self._market(chain), self.options | {"errors": "coerce", "greeks": False})

    def added(self, chain: pd.DataFrame, yields: pd.Series | None = None) -> pd.DataFrame:
        """The new columns for these rows. `yields` must be given if the rows are only a part of their groups."""
        terms = self.sources.terms(chain)
        if self.implies_yield:
            yields = self.yields(chain) if yields is None else yields
            terms["dividend_yield"] = yields.reindex(group_keys(chain, terms)).to_numpy().view(Computed)
        result = self._compute(chain, terms)
        if result.status.shape != (len(chain),):
            raise ChainError(f"the terms have the shape {result.status.shape}; give one value, or one for each row")
        self.backends.add(result.backend)
        added = result.to_frame().rename(columns={"volatility": "implied_volatility"})
        added = added.assign(**{name: added[name] / by for name, by in self.divisors.items() if name in added})
        if self.implies_yield:
            added.insert(0, "dividend_yield", np.asarray(terms["dividend_yield"]))
            added.loc[added["message"].str.startswith("dividend_yield is missing"), "message"] = _NO_YIELD
        if "read_error" in chain:  # the reader knows the line and the cell behind a missing number
            lacks_input = np.isin(result.status, (Status.MISSING_INPUT, Status.NO_QUOTE))
            was_unreadable = lacks_input & chain["read_error"].notna().to_numpy()
            added.loc[was_unreadable, "message"] = chain["read_error"].to_numpy()[was_unreadable]
            added.loc[was_unreadable, "status"] = Status.INVALID_INPUT.name.lower()
        return added.set_axis(chain.index)

    def run(self, chain: pd.DataFrame, yields: pd.Series | None = None) -> pd.DataFrame:
        added = self.added(chain, yields)
        return pd.concat([chain.rename(columns=displaced(chain.columns, added.columns)), added], axis=1)


class Pricing(ChainJob):
    command = "price"
    needed = (*ChainJob.needed, "volatility")

    def _compute(self, chain: pd.DataFrame, terms: dict[str, Any]) -> Result:
        return price(**terms, **self.options)


class Implying(ChainJob):
    command = "implied"
    defaults: ClassVar[Mapping[str, object]] = {"errors": "coerce", "greeks": True, "quote": "mid"}

    def __init__(self, sample: pd.DataFrame, options: Mapping[str, Any]) -> None:
        if "volatility" in options:
            raise TypeError("volatility is what implied_chain finds; leave it out, or use price_chain")
        super().__init__(sample, options)

    def _compute(self, chain: pd.DataFrame, terms: dict[str, Any]) -> ImpliedResult:
        terms.pop("volatility", None)
        return implied_volatility(price=quotes_in(chain, self.quote), **terms, **self.options)


def displaced(names: Collection[str], added: Iterable[str]) -> dict[str, str]:
    """New names for the input columns that have the names of added ones."""
    renamed = {}
    for name in (name for name in added if name in names):
        renamed[name] = f"input_{name}"
        while renamed[name] in names:
            renamed[name] = f"input_{renamed[name]}"
    return renamed
