"""A whole fit: the carry, the smiles, the prices, and a verdict on those."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Mask
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.carry import FittedCarry, fitted_carry
from gpupricer.fitting.findings import Cause, Finding, PoorFit, SpotInDoubt
from gpupricer.fitting.misfits import Misfit, Suspects, has_uneven_yields, misfits_in
from gpupricer.fitting.quotes import QuotedChain, Unknowns
from gpupricer.fitting.smiles import SmileOrigin
from gpupricer.fitting.volatilities import FittedSmiles, fitted_smiles
from gpupricer.groups import members_of
from gpupricer.market.valuation import lenient, priced, with_verdict
from gpupricer.result import Result
from gpupricer.status import Status


class Fit(NamedTuple):
    chain: QuotedChain
    carry: FittedCarry
    smiles: FittedSmiles
    result: Result  # a row without a volatility is priced at 0, so that any fault of its own terms is named
    misfits: list[Misfit]
    findings: list[Finding]


def fit(chain: QuotedChain, unknowns: Unknowns, options: OptionKeywords) -> Fit:
    carry = fitted_carry(chain.but(volatility=None), unknowns, lenient(options))
    chain = chain._replace(terms=carry.terms)
    smiles = fitted_smiles(chain, carry.forwards, lenient(options))
    result = priced(chain.terms.but(volatility=np.nan_to_num(smiles.volatility)), options)

    doubted = [each.snapshot for each in carry.findings if isinstance(each, SpotInDoubt)]
    suspects = Suspects(
        has_doubted_spot=np.isin(chain.grouping.snapshots, doubted),
        is_overruled=smiles.sources == SmileOrigin.OVERRULED,
        has_uneven_yields=has_uneven_yields(chain, carry.yields),
        is_forward_given=not unknowns.forward,
    )
    prices = np.where(np.isnan(smiles.volatility), np.nan, result.price)
    misfits = misfits_in(chain.but(forward=carry.forwards), prices, smiles.moneyness, suspects)
    findings = list(carry.findings)
    for cause in Cause:
        is_poor = np.zeros(chain.terms.count, dtype=bool)
        for misfit in misfits:
            is_poor[misfit.rows] |= misfit.cause == cause
        result = with_verdict(result, is_poor, Status.POOR_FIT, cause.on_a_row)
        findings += _poor_fits(chain, is_poor, cause)
    return Fit(chain, carry, smiles, result, misfits, findings)


def _poor_fits(chain: QuotedChain, is_poor: Mask, cause: Cause) -> Iterator[PoorFit]:
    snapshots, groups = (each[is_poor] for each in chain.grouping)
    for rows in members_of(snapshots):
        snapshot = int(snapshots[rows[0]])
        yield PoorFit(snapshot, chain.names[snapshot], cause, len(rows), len(np.unique(groups[rows])))
