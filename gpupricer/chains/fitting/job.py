"""What `fit_chain` adds to the rows, and what it says of each."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Mask
from gpupricer.chains.fitting.market import forward_curve, is_european, market_in, rate_of_each, yield_of_each
from gpupricer.chains.fitting.volatilities import Fitted, fitted
from gpupricer.chains.inputs.rows import Rows
from gpupricer.chains.jobs import Implying
from gpupricer.chains.quoted_rows import QuotedRows
from gpupricer.chains.signs import signs_of
from gpupricer.errors import ChainError
from gpupricer.pricing import price
from gpupricer.smiles.all_expiries import Source
from gpupricer.smiles.bands import LEAST_STRIKES
from gpupricer.smiles.surface import Smiles
from gpupricer.status import Status

_TOO_FEW = f"has quotes at fewer than {LEAST_STRIKES} strikes"
_REMARKS = {
    Source.BORROWED: f"this expiry {_TOO_FEW}, so it borrows the smile of its neighbours",
    Source.OVERRULED: "this expiry's quotes are out of order with others, so it borrows the smile of its neighbours",
    Source.SCANT: f"every expiry {_TOO_FEW}, so away from those the smile is a guess",
    Source.MISFIT: "the smile misses most of this expiry's quotes; check that they are fresh, and the other terms",
}
_NO_PAIRS = "no calls and puts imply a forward, so it is taken to have no yield; give any as dividend_yield"
_NO_TIME_LEFT = "no time is left, so the price is the payoff and there is no volatility"
_NOTHING_TO_FIT = (
    "no call or put of this underlying and date has a bid and ask that give volatilities; check the spot and the "
    "quotes, or name another column of prices with quote= (--quote)"
)
_NO_RATE = "rate is missing, and only European calls and puts at three strikes imply one; give rate= (--rate)"
_NOT_VANILLA = "a smile prices calls and puts with a finite expiry; for this one give price_chain a volatility"


class Fitting(Implying):
    command = "fit"
    needed = tuple(name for name in Implying.needed if name != "rate")
    takes_past_prices = True

    def __init__(self, sample: pd.DataFrame, options: Mapping[str, Any]) -> None:
        has_forward = any(options.get(name) is not None or name in sample for name in ("forward", "dividend_yield"))
        super().__init__(sample, options if has_forward else {**options, "dividend_yield": "implied"})
        self.implies_rate = not self.sources.has("rate")
        if self.implies_rate:
            self.assumptions.append("each expiration's rate is implied by its European calls and puts (--rate)")

    def _on_quotes(self, names: tuple[str, ...]) -> str:
        otherwise = f", or where there are none, to the {self.quote.stand_ins[0]}" if self.quote.stand_ins else ""
        return f"the smiles are fitted to the {' and '.join(names)}{otherwise}"

    @property
    def needs_whole_days(self) -> bool:
        return True

    def warn_of_unused(self, chain: pd.DataFrame | None, stacklevel: int = 4) -> None:
        super().warn_of_unused(chain, stacklevel + 1)
        if self.implies_rate and chain is not None and len(chain) and not is_european(Rows(self.sources, chain)).any():
            raise ChainError("the chain has no rate, and only Europeans imply one; give rate= (as in --rate 4.5%)")

    def smiles(self, chain: pd.DataFrame) -> Smiles:
        rows = self.rows_of(chain)
        if (count := rows.snapshots.chains.max(initial=-1) + 1) > 1:
            raise ChainError(
                f"the chain has {count} underlyings or quote times, and smiles are for one; "
                "select its rows, or use fit_chain for all"
            )
        terms, market = self.in_market(rows, None)
        found = fitted(rows, terms, market["forward"], self._lenient)
        if not count or (laws := found.laws[0]) is None:
            reasons = self.added(chain).query("status != 'ok'")["message"].mode()
            raise ChainError(f"there is no smile to fit: {reasons[0] if len(reasons) else 'no contract has time left'}")
        return Smiles(laws, forward_curve(rows, market["forward"], np.isfinite(found.volatility)))

    def in_market(self, rows: QuotedRows, yields: pd.Series | None) -> tuple[dict[str, Array], dict[str, Floats]]:
        terms, market = super().in_market(rows, yields)
        terms = {name: each for name, each in terms.items() if name != "volatility"}
        market = market or market_in(terms, rows.count)
        shown = {"rate": terms["rate"]} if self.implies_rate else {}
        return terms, shown | {name: market[name] for name in ("forward", "dividend_yield")}

    def _given_rows(self, chain: pd.DataFrame) -> QuotedRows:
        rows = super()._given_rows(chain)
        if self.implies_rate:
            rows.terms["rate"] = rate_of_each(rows)
        return rows

    def _yield_of_each(self, rows: QuotedRows, yields: pd.Series | None) -> Floats:
        return yield_of_each(rows, self._lenient)

    def _columns(self, rows: QuotedRows, terms: dict[str, Array], market: dict[str, Floats]) -> pd.DataFrame:
        found = fitted(rows, terms, market["forward"], self._lenient)
        # A row without a volatility is priced all the same, so that any fault of its own terms is named first.
        terms = terms | {"volatility": np.nan_to_num(found.volatility)}
        priced = self._computed(partial(price, **self.options), terms, rows.count)
        blanks = {name: False if name == "exercise_now" else np.nan for name in priced.columns[:-2]}
        for which, status, message in self._verdicts(rows, found, market["dividend_yield"], priced):
            if which.any() and status != Status.OK and self.options["errors"] == "raise":
                raise ValueError(f"contract {which.argmax()}: {message or 'the time left is not known'}")
            if which.any():
                cells = {"status": status.name.lower(), "message": message} | ({} if status == Status.OK else blanks)
                for name, cell in cells.items():
                    priced.loc[which, name] = cell
        shown = {"bid_volatility": found.bid_volatility, "ask_volatility": found.ask_volatility}
        shown["fitted_volatility"] = np.where(priced["status"] == "ok", found.volatility, np.nan)
        return pd.concat([pd.DataFrame(shown), priced], axis=1)

    def _verdicts(
        self, rows: QuotedRows, found: Fitted, yields: Floats, priced: pd.DataFrame
    ) -> list[tuple[Mask, Status, str]]:
        """The later overrule the earlier."""
        expiry, is_ok = rows.numbers("expiry"), (priced["status"] == "ok").to_numpy()
        is_over, is_unfitted = is_ok & (expiry == 0), is_ok & np.isnan(found.volatility) & (expiry > 0)
        is_other = (signs_of(rows.terms["kind"]) == 0) | (expiry == np.inf)
        # Only the default is exactly 0.
        verdicts = [
            (is_ok & (yields == 0) & (self.implies_yield and not self.sources.has("forward")), Status.OK, _NO_PAIRS)
        ]
        verdicts += [(is_ok & (found.sources == source), Status.OK, remark) for source, remark in _REMARKS.items()]
        verdicts += [
            (is_over, Status.OK, _NO_TIME_LEFT),
            (is_over & (rows.has_dates and rows.clock.needs_time), Status.INDETERMINATE, ""),  # which `_explain` words
            (is_unfitted & ~is_other, Status.NO_QUOTE, _NOTHING_TO_FIT),
            (is_unfitted & is_other, Status.UNSUPPORTED, _NOT_VANILLA),
        ]
        if self.implies_rate:
            verdicts.append((np.isnan(rows.terms["rate"]), Status.MISSING_INPUT, _NO_RATE))
        return verdicts
