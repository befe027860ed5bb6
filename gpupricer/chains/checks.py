"""What a job can tell of a chain before it runs: keywords that no row uses, and signs of a misread file."""

import warnings

import pandas as pd

from gpupricer.batch.unused import STYLE_THAT_USES, unused_among, warning_for
from gpupricer.chains.inputs.by_symbol import BySymbol
from gpupricer.chains.job import ChainJob
from gpupricer.chains.misreadings import misreadings

_CHECKED = ("kind", "spot", "forward", "expiry")


def check_keywords(job: ChainJob, chain: pd.DataFrame | None, stacklevel: int = 3) -> None:
    """Given the whole chain if it is at hand. It warns of any that is not used, and its parts are run without those."""
    given, columns = dict(job.sources.values), job.sources.columns
    if given.keys().isdisjoint(STYLE_THAT_USES):
        return
    if "exercise" in columns and chain is not None:
        given["exercise"] = chain[columns["exercise"]]
    elif "exercise" in columns or isinstance(given.get("exercise"), BySymbol):
        return
    elif "exercise" not in given and job.markets:
        given["exercise"] = [market._state.exercise for market in job.markets]
    for name in unused_among(given):
        warnings.warn(warning_for(name), stacklevel=stacklevel)


def misreadings_of(job: ChainJob, chain: pd.DataFrame) -> list[str]:
    """What the reader has not seen: a frame from elsewhere, or the kind or the spot as a keyword."""
    values = job.sources.values
    given = {name: values[name] for name in _CHECKED if isinstance(values.get(name), str | int | float)}
    is_checked = "warnings" in chain.attrs and not given and not job.implies_spot
    if is_checked or chain.attrs.get("warnings") or not job.quote.names:
        return []
    beaten = [name for name in (*_CHECKED, "strike") if name in job.sources.keywords]
    terms = chain.drop(columns=beaten, errors="ignore").assign(**given)
    is_spot_free = job.implies_spot or job.unknowns.forward  # an implied forward may be on any basis
    return misreadings(terms.drop(columns=["spot"] * is_spot_free, errors="ignore"))
