"""A chain's rows to a fit, and the fit back to columns and to markets."""

import datetime as dt
from collections.abc import Iterator, Sequence
from statistics import mode

import numpy as np

from gpupricer.arrays import Array, Ints, Objects
from gpupricer.chains.columns import curve_column, may_be_curve, used_lists, used_values
from gpupricer.chains.inputs.quotes import QuoteColumns
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.inputs.term_sources import CHAIN_TERMS, CURVE_COLUMNS
from gpupricer.chains.job import ChainJob
from gpupricer.chains.snapshots import quoted_at, quoted_chain
from gpupricer.chains.verdicts import NO_TIME, Refusal
from gpupricer.fitting.bands import LEAST_STRIKES
from gpupricer.fitting.findings import ForwardsAssumed, RateInDoubt
from gpupricer.fitting.fit import Fit, fit
from gpupricer.fitting.markets import Particulars, market_of
from gpupricer.fitting.smiles import SmileOrigin
from gpupricer.groups import members_of
from gpupricer.market.estimates import Estimates
from gpupricer.market.market import Market
from gpupricer.market.valuation import with_verdict
from gpupricer.model.terms import PAIRS
from gpupricer.status import Status

_TOO_FEW = f"has quotes at fewer than {LEAST_STRIKES} strikes"
_REMARKS = {
    SmileOrigin.BORROWED: f"this expiry {_TOO_FEW}, so it borrows the smile of its neighbours",
    SmileOrigin.OVERRULED: (
        "this expiry's quotes are out of order with others, so it borrows the smile of its neighbours"
    ),
    SmileOrigin.SCANT: f"every expiry {_TOO_FEW}, so away from those the smile is a guess",
}
_NO_TIME_LEFT = "no time is left, so the price is the payoff and there is no volatility"
_NOTHING_TO_FIT = (
    "no call or put of this underlying and date has a bid and ask that give volatilities; check the spot and the "
    "quotes, or name another column of prices with quote= (--quote)"
)
_RATE_GUESSED = "the quotes do not fix the rate, so the Greeks may be off; give rate= (--rate)"
_NOT_VANILLA = (
    "fit_chain prices calls and puts with a finite expiry; give this one to price_chain, with a volatility or with "
    "market=fit_market(chain)"
)


def fitted(job: ChainJob, rows: ChainRows) -> Fit:
    """Its rows that have no smile have no numbers either, and say why."""
    found = fit(quoted_chain(rows, job.quote), job.unknowns, job.options)
    terms, result, expiry = found.carry.terms, found.result, rows.terms.numbers("expiry")
    is_unfitted = result.ok & np.isnan(found.smiles.volatility) & (expiry > 0)
    is_other = (terms.signs == 0) | (expiry == np.inf)
    for which, status, message in (
        (result.ok & (expiry == 0) & (rows.has_dates and rows.clock.needs_time), Status.MISSING_INPUT, NO_TIME),
        (is_unfitted & ~is_other, Status.NO_QUOTE, _NOTHING_TO_FIT),
        (is_unfitted & is_other, Status.UNSUPPORTED, _NOT_VANILLA),
    ):
        if which.any() and job.options["errors"] == "raise":
            raise ValueError(f"contract {which.argmax()}: {message}")
        result = with_verdict(result, which, status, message)
    return found._replace(result=result)


def remarks(found: Fit) -> Iterator[Refusal]:
    """On rows that are OK."""
    is_ok = found.result.ok
    yield Refusal(is_ok & found.carry.is_assumed, Status.OK, ForwardsAssumed.WORDS)
    guessed = [each.snapshot for each in found.findings if isinstance(each, RateInDoubt)]
    yield Refusal(is_ok & np.isin(found.chain.grouping.snapshots, guessed), Status.OK, _RATE_GUESSED)
    for source, remark in _REMARKS.items():
        yield Refusal(is_ok & (found.smiles.sources == source), Status.OK, remark)
    yield Refusal(is_ok & (found.carry.terms.numbers("expiry") == 0), Status.OK, _NO_TIME_LEFT)


def term_columns(job: ChainJob, rows: ChainRows, found: Fit) -> dict[str, Array]:
    """Every term that priced the rows and that the chain's own columns do not show."""
    sources, terms = job.sources, found.carry.terms
    names = [
        name
        for name in CHAIN_TERMS
        if name in sources.keywords and name not in ("spot", "rate", "forward", "dividend_yield")
    ]
    names += ["expiry"] * sources.counts_expiry
    names += ["spot"] * (job.implies_spot or "spot" in sources.keywords or not sources.has("forward"))
    names += ["rate"] * (job.unknowns.rate or "rate" in sources.keywords)
    names += ["dividends"] * (job.unknowns.dividends and "dividends" not in names)
    columns = used_lists(names, rows) | used_values(names, rows, terms)
    columns |= {"forward": found.carry.forwards, "dividend_yield": found.carry.yields}
    for name in ("rate", "dividend_yield"):
        if name in columns and may_be_curve(name, sources, rows.chain):
            columns[CURVE_COLUMNS[name]] = curve_column(getattr(terms, name), terms.count)
    has_price = ~np.isnan(found.result.price)
    return columns | {
        "bid_volatility": found.smiles.bid_volatility,
        "ask_volatility": found.smiles.ask_volatility,
        "fitted_volatility": np.where(has_price, found.smiles.volatility, np.nan),
    }


def outside_quotes(rows: ChainRows, found: Fit) -> Array:
    """From the chain's bids and asks, also where other prices were fitted; or else from those."""
    outside = found.chain.sides.outside(found.result.price)
    if found.chain.sides.is_single.any() and {"bid", "ask"} <= {*rows.chain}:
        own = QuoteColumns(("bid", "ask")).sides_in(rows.chain).outside(found.result.price)
        return np.where(np.isnan(own), outside, own)
    return outside


def markets_in(rows: ChainRows, found: Fit, estimates: Sequence[Estimates], messages: Objects) -> list[Market | str]:
    """For each snapshot. One that has nothing to fit gives its name and the commonest of its rows' messages."""
    markets: list[Market | str] = []
    is_fitted = ~np.isnan(found.result.price + found.smiles.volatility)
    for snapshot, members in enumerate(members_of(found.chain.grouping.snapshots)):
        name = found.chain.names[snapshot]
        if len(own := members[is_fitted[members]]):
            own = own[np.argsort(found.smiles.listed_expiry[own], kind="stable")]
            markets.append(
                market_of(found, own, _particulars(rows, own, estimates[snapshot] if estimates else Estimates()))
            )
        else:
            markets.append(f"{name}{': ' * bool(name)}{mode(messages[members])}")
    return markets


def _particulars(rows: ChainRows, members: Ints, estimates: Estimates) -> Particulars:
    """Where the rows differ, the last to expire speaks for them all: its lists reach furthest."""
    last = members[-1]
    lists = {name: rows.lists_of(name).at(last) for name in PAIRS}
    model = rows.terms.take(members[-1:]).dividend_model
    return Particulars(
        symbol=rows.underlyings.at(last) or None,
        as_of=quoted_at(rows, members),
        calendar=rows.listings.at(last).calendar,
        settlements=tuple(_known(np.unique(rows.clock.settles[members]))) if rows.has_dates else (),
        dividend_model="spot" if model is None else str(np.ravel(model)[0]).strip().lower(),
        clock=rows.trading_clocks.at(last)[0],
        estimates=estimates,
        expirations=rows.as_given("expiration")[members],
        **lists,
    )


def _known(moments: Array) -> list[dt.datetime]:
    return list(np.sort(moments[~np.isnat(moments)]).tolist())
