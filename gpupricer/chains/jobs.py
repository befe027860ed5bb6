"""What the chain functions compute, on pandas rows. A job is checked once, and can then be sent to any worker."""

import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints, Mask
from gpupricer.batch.at_expiry import forwards, values_at_expiry
from gpupricer.batch.options import Options
from gpupricer.batch.unused import unused_among, warning_for, without_unused
from gpupricer.chains.inputs.by_symbol import BySymbol
from gpupricer.chains.inputs.quotes import QuoteColumns
from gpupricer.chains.inputs.rows import Rows, as_floats, on_rows
from gpupricer.chains.inputs.term_sources import CHAIN_TERMS, TermSources
from gpupricer.chains.inputs.underlyings import by_underlying
from gpupricer.chains.inputs.used_terms import arranged, overruled, used_values
from gpupricer.chains.misreadings import misreadings
from gpupricer.chains.parity.forwards import implied_spots, implied_yields
from gpupricer.chains.parity.pairs import LEAST_PAIRS, Quoted
from gpupricer.chains.quoted_rows import FOUND, QuotedRows
from gpupricer.chains.snapshots import GROUP_COLUMNS, day_keys, expiration_keys
from gpupricer.errors import ChainError
from gpupricer.groups import codes_of
from gpupricer.implied import implied_volatility
from gpupricer.model.terms import PAID, REQUIRED_TERMS
from gpupricer.pricing import price
from gpupricer.result import ImpliedResult, Result, greek_divisors
from gpupricer.status import Status

_CHECKED = ("kind", "spot", "forward", "expiry")
_NO_DIVIDENDS = "no dividends or yield, assumed (--dividend, --dividend-yield or --dividend-yield implied)"
_NO_TIME = (
    "it is quoted on its last day with no time of day, so the time left is not known; "
    "give that with the date, as in as_of='2025-01-31 15:45' (--as-of)"
)
_NO_YIELD = (
    "no forward or yield can be implied for this expiration, which has too few near-the-money pairs of quoted calls "
    f"and puts (it takes {LEAST_PAIRS} that one forward reconciles); give a dividend_yield or a forward"
)
_NO_SPOT = (
    f"no spot can be implied, because no expiration has {LEAST_PAIRS} near-the-money pairs of quoted calls and puts "
    "that one spot reconciles; give the spot as a number"
)


class ChainJob(ABC):
    command: ClassVar[str]
    needed: ClassVar[tuple[str, ...]] = tuple(name for name in REQUIRED_TERMS if name != "volatility")
    defaults: ClassVar[Mapping[str, object]] = {"errors": "coerce"}
    takes_past_prices: ClassVar[bool] = False  # where there are no bids and asks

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
        self.implies_yield, self.implies_spot = (is_implied(terms.get(name)) for name in ("dividend_yield", "spot"))
        if self.implies_spot:
            terms["spot"] = 1.0  # until `rows_of` has found it
        if self.implies_yield and terms.get("forward") is not None:
            raise ChainError("dividend_yield='implied' finds the forward; give only one of them")
        if self.implies_yield:
            del terms["dividend_yield"]
        if unknown := options.keys() - inspect.signature(Options.checked).parameters.keys():
            raise TypeError(f"{min(unknown)!r} is not a term or an option of a chain; see help(gpupricer.price_chain)")
        Options.checked(**options)
        self.options, self.sources = options, TermSources(columns, terms, self.needed)
        if self.implies_yield:
            self.sources.columns.pop("dividend_yield", None)
        if self.implies_spot and self.sources.has("forward"):
            raise ChainError("a forward leaves spot='implied' nothing to go by; leave out one of them")
        needs_quotes = quote or self.implies_yield or self.implies_spot
        self.quote = QuoteColumns()
        if needs_quotes:
            self.quote = QuoteColumns.of(quote or "mid", columns, takes_past_prices=self.takes_past_prices)
        self.backends: set[str] = set()
        self.assumptions = []
        if names := self.quote.names:
            self.assumptions.append(self._on_quotes(names))
        if not self.implies_yield and not {*PAID, *FOUND[1:]} & {*terms, *columns}:
            self.assumptions.append(_NO_DIVIDENDS)

    def _on_quotes(self, names: tuple[str, ...]) -> str:
        return f"quotes are the {'mean of ' * (len(names) > 1)}{' and '.join(names)}"

    @property
    def needs_whole_days(self) -> bool:
        """Whether `run` must be given all the rows that share one of `day_keys`."""
        return self.implies_spot

    @property
    def needs_yields(self) -> bool:
        """Whether `run` on a part of a chain must be given the `yields` of the whole."""
        return self.implies_yield and not self.needs_whole_days

    def day_keys(self, chain: pd.DataFrame) -> Ints:
        return day_keys(Rows(self.sources, chain))

    def rows_of(self, chain: pd.DataFrame) -> QuotedRows:
        """With the terms that each whole day's quotes imply."""
        rows = self._given_rows(chain)
        if self.implies_spot:
            terms = {name: each for name, each in rows.terms.items() if name != "volatility"}
            spots = implied_spots(*rows.snapshots, terms, rows.sides[:2], self._lenient)
            rows.terms["spot"] = spots[rows.snapshots.chains]
        return rows

    def _given_rows(self, chain: pd.DataFrame) -> QuotedRows:
        return QuotedRows(self.sources, chain, self.quote)

    @property
    def _lenient(self) -> dict[str, Any]:
        """The options for volatilities that are only a step on the way."""
        return self.options | {"errors": "coerce", "greeks": False}

    @abstractmethod
    def _columns(self, rows: QuotedRows, terms: dict[str, Array], market: dict[str, Floats]) -> pd.DataFrame:
        """What the job itself adds, with a row for each of the chain's."""

    def candidates(self, chain: pd.DataFrame) -> pd.DataFrame:
        """The few rows and columns that `yields` might need of this part of a chain, with their groups in `key`."""
        rows = self.rows_of(chain)
        keys, terms = expiration_keys(chain, rows.terms["expiry"]), rows.without_forward
        quoted = Quoted.of(codes_of(keys), terms, rows.quotes)
        near = quoted.near(as_floats(terms["spot"], len(chain))).rows
        used = {*self.sources.columns.values(), *self.quote.names, *GROUP_COLUMNS, "as_of_time", "bid", "ask"}
        return chain.iloc[near][[name for name in chain if name in used]].assign(key=keys[near])

    def yields(self, chain: pd.DataFrame, rows: QuotedRows | None = None) -> pd.Series:
        """The implied yields, by key, of those groups that lie whole in `chain` and have one."""
        rows = rows or self.rows_of(chain)
        groups, keys = pd.factorize(expiration_keys(chain, rows.terms["expiry"]))
        found = implied_yields(groups, rows.without_forward, rows.quotes, self._lenient)
        return pd.Series(found, index=keys, dtype=np.float64).dropna()

    def basis(self, chain: pd.DataFrame, yields: pd.Series | None) -> pd.DataFrame:
        """For each group, by how much of the spot its quotes' forward lies below that of the terms given."""
        rows = self.rows_of(chain)
        keys, terms = expiration_keys(chain, rows.terms["expiry"]), rows.without_forward
        firsts = np.unique(keys, return_index=True)[1]
        implied = (self.yields(chain, rows) if yields is None else yields).reindex(keys[firsts]).to_numpy()
        given = on_rows({name: each for name, each in rows.terms.items() if name != "forward"}, firsts)
        expiry = as_floats(terms["expiry"], len(chain))[firsts]
        found = chain.iloc[firsts][[name for name in GROUP_COLUMNS if name in chain]].assign(
            expiry=expiry,
            spot=as_floats(terms["spot"], len(chain))[firsts],
            basis=(implied - values_at_expiry("dividend_yield", given)) * expiry,
        )
        follows_spot = rows.listings.map(lambda listing: listing.follows_spot).by_row(bool)[firsts]
        return pd.DataFrame(found[follows_spot | (not self.implies_yield)]).dropna(subset="basis")

    def warn_of_unused(self, chain: pd.DataFrame | None, stacklevel: int = 4) -> None:
        """Of keywords, given the whole chain if it is at hand. Its parts are then run without them."""
        given, columns = dict(self.sources.values), self.sources.columns
        if "exercise" in columns and chain is not None:
            given["exercise"] = chain[columns["exercise"]]
        elif "exercise" in columns or isinstance(given.get("exercise"), BySymbol):
            return
        for name in unused_among(given):
            warnings.warn(warning_for(name), stacklevel=stacklevel)

    def misreadings(self, chain: pd.DataFrame) -> list[str]:
        """What the reader has not seen: a frame from elsewhere, or the kind or the spot as a keyword."""
        values = self.sources.values
        given = {name: values[name] for name in _CHECKED if isinstance(values.get(name), str | int | float)}
        is_checked = "warnings" in chain.attrs and not given
        if is_checked or chain.attrs.get("warnings") or not self.quote.names:
            return []
        beaten = [name for name in (*_CHECKED, "strike") if name in self.sources.keywords]
        terms = chain.drop(columns=beaten, errors="ignore").assign(**given)
        is_spot_free = self.implies_spot or self.implies_yield  # an implied forward may be on any basis
        return misreadings(terms.drop(columns=["spot"] * is_spot_free, errors="ignore"))

    def added(self, chain: pd.DataFrame, yields: pd.Series | None = None) -> pd.DataFrame:
        """The new columns for these rows. `yields` must be given if the rows are only a part of their groups."""
        rows = self.rows_of(chain)
        terms, market = self.in_market(rows, yields)
        added = self._columns(rows, terms, market)
        added = added.assign(**{name: added[name] / by for name, by in self.divisors.items() if name in added})
        self._explain(added, chain, rows)
        used = {
            name: used_values(name, rows) for name in (*self.replaced(chain.columns), *["spot"] * self.implies_spot)
        }
        shown = {name: values for name, values in used.items() if values is not None} | market
        return (pd.concat([pd.DataFrame(shown), added], axis=1) if shown else added).set_axis(chain.index)

    def replaced(self, columns: Collection[str]) -> list[str]:
        """The columns of terms that give way to what was used."""
        return [name for name in overruled(self.sources, columns) if not (self.implies_yield and name in FOUND[1:])]

    def run(self, chain: pd.DataFrame, yields: pd.Series | None = None) -> pd.DataFrame:
        added = self.added(chain, yields)
        renamed, order = arranged(chain.columns, added.columns, replaced := self.replaced(chain.columns))
        joined = pd.concat([chain.rename(columns=renamed), added], axis=1)
        return joined[list(dict.fromkeys(order))] if replaced else joined

    def in_market(self, rows: QuotedRows, yields: pd.Series | None) -> tuple[dict[str, Array], dict[str, Floats]]:
        """The terms to price with, and the columns that show any implied forward."""
        if not self.implies_yield:
            return rows.terms, {}
        market = self._implied_market(rows, self._yield_of_each(rows, yields))
        terms = {name: each for name, each in rows.terms.items() if name != "dividend_yield"}
        return terms | {"forward": market["forward"]}, market

    def _yield_of_each(self, rows: QuotedRows, yields: pd.Series | None) -> Floats:
        yields = self.yields(rows.chain, rows) if yields is None else yields
        return yields.reindex(expiration_keys(rows.chain, rows.terms["expiry"])).to_numpy()

    def _implied_market(self, rows: QuotedRows, dividend_yield: Floats) -> dict[str, Floats]:
        """The chain's own forward is kept where it is the underlying, and where the quotes imply none."""
        terms = rows.without_forward
        forward = forwards(terms, dividend_yield)
        if "forward" in rows.terms:
            own, spot = (as_floats(each, rows.count) for each in (rows.terms["forward"], terms["spot"]))
            is_kept = np.isnan(forward) | (own == spot)
            own_yield = values_at_expiry("dividend_yield", terms | {"forward": own})
            forward, dividend_yield = np.where(is_kept, [own, own_yield], [forward, dividend_yield])
        return {"dividend_yield": dividend_yield, "forward": forward}

    def _computed(
        self, function: Callable[..., Result | ImpliedResult], terms: dict[str, Array], count: int
    ) -> pd.DataFrame:
        parts = []
        for places, part in by_underlying(terms, count):
            result = function(**without_unused(part))
            if result.status.shape != places.shape:
                raise ChainError(f"the terms have the shape {result.status.shape}; give one value, or one for each row")
            self.backends.add(result.backend)
            parts.append((places, result.to_frame()))
        if len(parts) == 1:
            return parts[0][1]
        return pd.concat([frame.set_axis(places) for places, frame in parts]).sort_index()

    def _explain(self, added: pd.DataFrame, chain: pd.DataFrame, rows: QuotedRows) -> None:
        """Rewords the failures of which a chain knows more than the pricer does."""

        def reword(failed: Array, status: Status, message: Array) -> None:
            if failed.any():
                added.loc[failed, "status"], added.loc[failed, "message"] = status.name.lower(), message

        def has(*statuses: Status) -> Mask:
            return np.asarray(added["status"].isin([status.name.lower() for status in statuses]))

        if self.implies_spot:
            reword(added["message"].str.startswith("spot is missing").to_numpy(bool), Status.MISSING_INPUT, _NO_SPOT)
        if self.implies_yield:
            reword(
                added["message"].str.startswith("forward is missing").to_numpy(bool), Status.MISSING_INPUT, _NO_YIELD
            )
        is_over = as_floats(rows.terms["expiry"], len(chain)) <= 0
        if self.sources.has_dates and is_over.any():
            failed = has(Status.ABOVE_BOUND, Status.BELOW_BOUND, Status.INDETERMINATE, Status.EXPIRED) & is_over
            reword(failed & rows.clock.needs_time, Status.MISSING_INPUT, _NO_TIME)
        if "read_error" in chain:  # the reader knows the line and the cell behind a missing number
            failed = has(Status.MISSING_INPUT, Status.NO_QUOTE) & chain["read_error"].notna().to_numpy()
            reword(failed, Status.INVALID_INPUT, chain["read_error"].to_numpy()[failed])


class Pricing(ChainJob):
    command = "price"
    needed = (*ChainJob.needed, "volatility")

    def _columns(self, rows: QuotedRows, terms: dict[str, Array], market: dict[str, Floats]) -> pd.DataFrame:
        return self._computed(partial(price, **self.options), terms, rows.count)


class Implying(ChainJob):
    command = "implied"
    defaults: ClassVar[Mapping[str, object]] = {"errors": "coerce", "greeks": True, "quote": "mid"}

    def __init__(self, sample: pd.DataFrame, options: Mapping[str, Any]) -> None:
        if "volatility" in options:
            raise TypeError(f"volatility is what {self.command}_chain finds; leave it out, or use price_chain")
        super().__init__(sample, options)

    def _columns(self, rows: QuotedRows, terms: dict[str, Array], market: dict[str, Floats]) -> pd.DataFrame:
        terms = {name: each for name, each in terms.items() if name != "volatility"} | {"price": rows.quotes}
        found = self._computed(partial(implied_volatility, **self.options), terms, rows.count)
        return found.rename(columns={"volatility": "implied_volatility"})


def is_implied(given: object) -> bool:
    return isinstance(given, str) and given == "implied"
