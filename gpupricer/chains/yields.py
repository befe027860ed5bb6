"""The spot and the yields that `price_chain` and `implied_chain` imply on request, also across partitions."""

import numpy as np
import pandas as pd

from gpupricer.arrays import Floats
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob
from gpupricer.chains.snapshots import GROUP_COLUMNS, expiration_keys, quoted_chain
from gpupricer.fitting.carry import implied_spots, without_forward
from gpupricer.fitting.pairs import Quoted
from gpupricer.fitting.parity import ParityPairs
from gpupricer.fitting.yields import implied_yields
from gpupricer.groups import codes_of
from gpupricer.market.terms import Terms
from gpupricer.market.valuation import lenient


def terms_with_spot(job: ChainJob, rows: ChainRows) -> Terms:
    """The rows must be whole days if the job implies the spot."""
    if not job.implies_spot:
        return rows.terms
    chain = quoted_chain(rows, job.quote).but(volatility=None)
    return rows.terms.but(spot=implied_spots(chain, ParityPairs.of(chain), job.unknowns.forward, lenient(job.options)))


def candidates(chain: pd.DataFrame, job: ChainJob) -> pd.DataFrame:
    """The few rows and columns that `yields_by_key` might need of this part of a chain, with their groups in `key`."""
    terms = without_forward(ChainRows(job.sources, chain).terms)
    keys = expiration_keys(chain, terms.numbers("expiry"))
    near = Quoted.of(codes_of(keys), terms, job.quote.sides_in(chain).middle).near(terms.numbers("spot")).rows
    used = {*job.sources.columns.values(), *job.sources.shapes.values(), *job.quote.names, *GROUP_COLUMNS}
    used |= {"as_of_time", "bid", "ask"}
    return chain.iloc[near][[name for name in chain if name in used]].assign(key=keys[near])


def yields_by_key(chain: pd.DataFrame, job: ChainJob, terms: Terms | None = None) -> pd.Series:
    """The implied yields of those expirations that lie whole in `chain` and have one."""
    terms = without_forward(terms or ChainRows(job.sources, chain).terms)
    groups, keys = pd.factorize(expiration_keys(chain, terms.numbers("expiry")))
    found = implied_yields(groups, terms, job.quote.sides_in(chain).middle, lenient(job.options))
    return pd.Series(found, index=keys, dtype=np.float64).dropna()


def yield_of_each(job: ChainJob, chain: pd.DataFrame, terms: Terms, known: pd.Series | None) -> Floats:
    """`known` must be given if the rows are only a part of their expirations."""
    known = yields_by_key(chain, job, terms) if known is None else known
    return known.reindex(expiration_keys(chain, terms.numbers("expiry"))).to_numpy()
