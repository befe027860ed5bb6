"""What a chain function was asked to do. It is checked once against the columns, and can then be sent to any worker."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from gpupricer.batch.options import OptionKeywords, Options
from gpupricer.chains.inputs.pairs import lists_in
from gpupricer.chains.inputs.quotes import QuoteColumns
from gpupricer.chains.inputs.term_sources import CHAIN_TERMS, TermSources
from gpupricer.errors import ChainError
from gpupricer.fitting.quotes import SpotRule, Unknowns
from gpupricer.market.dated_lists import TO_IMPLY, is_implied
from gpupricer.model.terms import CONTRACT_TERMS, PAID, REQUIRED_TERMS, TERMS
from gpupricer.result import greek_divisors

if TYPE_CHECKING:
    from gpupricer.market.market import Market

MARKET_TERMS = tuple(name for name in TERMS if name not in CONTRACT_TERMS)
_NO_DIVIDENDS = "no dividends or yield, assumed (--dividend, --dividends implied or --dividend-yield implied)"


class Command(StrEnum):
    PRICE = "price"
    IMPLIED = "implied"
    FIT = "fit"


@dataclass(frozen=True, kw_only=True, eq=False)
class ChainJob:
    command: Command
    sources: TermSources
    options: OptionKeywords
    units: str  # of the Greeks
    quote: QuoteColumns
    unknowns: Unknowns
    markets: tuple["Market", ...] = ()  # to price on

    @property
    def implies_spot(self) -> bool:
        return self.unknowns.spot == SpotRule.IMPLIED

    @property
    def implied_terms(self) -> list[str]:
        """Those that are found before anything else."""
        return [name for name in ("rate", "dividends", "events") if getattr(self.unknowns, name)]

    @property
    def needs_whole_days(self) -> bool:
        """Whether a run must be given all the rows of an underlying and a quote date."""
        return self.command == Command.FIT or self.implies_spot or bool(self.implied_terms)

    @property
    def needs_yields(self) -> bool:
        """Whether a run on a part of a chain must be given the implied yields of the whole."""
        return self.unknowns.forward and not self.needs_whole_days

    @property
    def assumptions(self) -> list[str]:
        names, stand_ins = self.quote
        found = []
        if self.command == Command.FIT:
            otherwise = f", or where there are none, to the {stand_ins[0]}" if stand_ins else ""
            found.append(f"the smiles are fitted to the {' and '.join(names)}{otherwise}")
        elif names:
            found.append(f"quotes are the {'mean of ' * (len(names) > 1)}{' and '.join(names)}")
        is_settled = self.unknowns.forward or self.unknowns.dividends or self.markets
        if not is_settled and not any(map(self.sources.has, (*PAID, "dividend_yield", "forward"))):
            found.append(_NO_DIVIDENDS)
        return found


def job_for(command: Command, sample: pd.DataFrame, keywords: Mapping[str, Any]) -> ChainJob:
    """`sample` needs only the chain's columns."""
    columns, is_fit = sample.columns.tolist(), command == Command.FIT
    defaults = {"errors": "coerce"} | ({} if command == Command.PRICE else {"greeks": True, "quote": "mid"})
    options = _with_our_names(defaults | dict(keywords), sample)
    if command != Command.PRICE and "volatility" in options:
        raise TypeError(f"volatility is what {command}_chain finds; leave it out, or use price_chain")
    terms = {name: value for name in CHAIN_TERMS if (value := options.pop(name, None)) is not None}
    units, quote = options.pop("units", "model"), options.pop("quote", None)
    greek_divisors(units)
    markets = markets_in(options.pop("market", None), terms) if command == Command.PRICE else ()
    if unknown := options.keys() - OptionKeywords.__annotations__.keys():
        raise TypeError(
            f"{min(unknown)!r} is not a term or an option of {command}_chain; see help(gpupricer.price_chain)"
        )
    Options.checked(**options)

    unknowns = _unknowns(terms, columns, is_fit)
    found = [name for name in ("spot", "dividends") if is_implied(terms.get(name))]
    found += ["dividend_yield"] * unknowns.forward + ["rate"] * unknowns.rate
    needed = [name for name in REQUIRED_TERMS if name != "volatility" or command == Command.PRICE]
    if markets:  # which supply a date that the chain lacks
        found = [*MARKET_TERMS, "clock"]
        columns += ["as_of"] * any(market.as_of for market in markets)
    sources = TermSources(columns, {name: terms[name] for name in terms if name not in found}, needed, found)
    if unknowns.spot == SpotRule.IMPLIED and sources.has("forward"):
        raise ChainError("a forward leaves spot='implied' nothing to go by; leave out one of them")
    if "dividends" in found and not markets and sources.has("forward"):
        raise ChainError("a forward leaves dividends='implied' nothing to go by; leave out one of them")
    events = [size for listed in lists_in(sources.values.get("events")) for _, size in listed]
    unknowns = unknowns._replace(events=TO_IMPLY in events)
    quotes = QuoteColumns()
    if quote or unknowns.events or (found and not markets):
        quotes = QuoteColumns.of(quote or "mid", columns, takes_past_prices=is_fit)
    return ChainJob(
        command=command,
        sources=sources,
        options=cast(OptionKeywords, options),
        units=units,
        quote=quotes,
        unknowns=unknowns,
        markets=markets,
    )


def _with_our_names(keywords: dict[str, Any], sample: pd.DataFrame) -> dict[str, Any]:
    """A keyword may use the file's own name for a column that the reader has renamed."""
    renamed = {old: new for old, new in sample.attrs.get("columns", {}).items() if old not in sample.columns}
    return {
        name: renamed.get(value, value) if name in (*CHAIN_TERMS, "quote") and isinstance(value, str) else value
        for name, value in keywords.items()
    }


def _unknowns(terms: Mapping[str, Any], columns: Collection[str], is_fit: bool) -> Unknowns:
    """A fit finds what it is not given. The others find only what is given as "implied"."""

    def is_asked(name: str) -> bool:
        return is_implied(terms.get(name))

    def is_lacking(*names: str) -> bool:
        return is_fit and not any(name in terms or name in columns for name in names)

    if is_asked("dividend_yield") and "forward" in terms:
        raise ChainError("dividend_yield='implied' finds the forward; give only one of them")
    spot = SpotRule.YIELDS if is_fit and "spot" not in terms else SpotRule.HOLDS
    # Cash dividends that are given may be continued, but those in another form are taken to be all.
    may_pay = is_lacking("forward") and (is_lacking("proportional_dividends") or not is_lacking("dividends"))
    return Unknowns(
        rate=is_asked("rate") or is_lacking("rate"),
        forward=is_asked("dividend_yield") or is_lacking("forward", "dividend_yield"),
        spot=SpotRule.IMPLIED if is_asked("spot") else spot,
        dividends=is_asked("dividends") or may_pay,
        events=False,
    )


def markets_in(given: object, terms: Collection[str]) -> tuple["Market", ...]:
    if given is None:
        return ()
    from gpupricer.market.market import Market

    markets = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not markets or not all(isinstance(each, Market) for each in markets):
        raise TypeError("market must be a Market or a list of them, as fit_market, fit_markets and load_market give")
    if clashing := [name for name in (*MARKET_TERMS, "as_of", "clock") if name in terms]:
        raise ChainError(
            f"the market sets {clashing[0]}; leave that out, and for another one use market.shifted or make a Market"
        )
    if len({(each.symbol, each.as_of) for each in markets}) < len(markets):
        raise ChainError("two of the markets are of one symbol and time; keep only one of them")
    return markets
