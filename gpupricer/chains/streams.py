"""Runs a job on files of any size, a part at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gpupricer.atomic import atomically
from gpupricer.chains.jobs import ChainJob
from gpupricer.chains.misreadings import misreadings
from gpupricer.errors import ChainError
from gpupricer.files.reading import interpret, read
from gpupricer.files.reading.formats.parquet import from_arrow, parquet_batches
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.writing.parts import Part

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class Tally(NamedTuple):
    statuses: Counter[str]
    backends: set[str]
    assumptions: list[str]  # none for a part that was there already
    warnings: list[str]  # likewise


def with_companions(parts: Sequence[Part], day_keys: Iterable[set[int]]) -> list[Part]:
    holders: defaultdict[int, list[int]] = defaultdict(list)
    for place, keys in enumerate(held := list(day_keys)):
        for key in keys:
            holders[key].append(place)
    shared = ({other for key in keys for other in holders[key]} - {place} for place, keys in enumerate(held))
    return [
        part._replace(companions=tuple(parts[other] for other in sorted(others)))
        for part, others in zip(parts, shared, strict=True)
    ]


@dataclass(frozen=True)
class Stream:
    """What a worker needs to make any part. Running a method twice on a part does no harm."""

    overrides: Overrides
    job_type: type[ChainJob]
    options: Mapping[str, object]
    folder: Path

    def chains(self, part: Part) -> Iterator[pd.DataFrame]:
        if part.row_groups is None:
            yield read(part.source, self.overrides, misreadings)
            return
        try:
            start = part.rows_before
            for batch in parquet_batches(part.source, part.row_groups):
                table = from_arrow(_with_folder_columns(batch, part.source))
                yield interpret(
                    table._replace(lines=table.lines + start), part.source.name, self.overrides, misreadings
                )
                start += len(batch)
        except (ChainError, OSError, pa.ArrowException) as error:
            raise ChainError(f"{part.source}: {error}") from None

    def job_for(self, chain: pd.DataFrame, part: Part) -> ChainJob:
        try:
            return self.job_type(chain, self.options)
        except ChainError as error:
            raise ChainError(f"{part.source}: {error}") from None

    def candidates(self, part: Part) -> pd.DataFrame:
        return pd.concat([self.job_for(chain, part).candidates(chain) for chain in self.chains(part)])

    def yields(self, candidates: Sequence[pd.DataFrame]) -> pd.Series:
        rows = pd.concat(candidates)
        return self.job_type(rows, self.options).yields(rows)

    def day_keys(self, part: Part) -> set[int]:
        return {
            key for chain in self.chains(part) for key in np.unique(self.job_for(chain, part).day_keys(chain)).tolist()
        }

    def results(self, part: Part, yields: pd.Series | None) -> Iterator[tuple[ChainJob, pd.DataFrame, list[str]]]:
        for chain in self.chains(part) if part.companions is None else [_joined(list(self.chains(part)))]:
            job = self.job_for(chain, part)
            job.assumptions[:0] = chain.attrs["assumptions"]
            warnings = chain.attrs["warnings"] + job.misreadings(chain)
            result = job.run(self._with_companions(chain, job, part), yields).iloc[: len(chain)]
            # Only some batches would have these columns, and the messages and the expiry repeat them.
            added = {"read_error", "as_of_time", "expiration_time"} - set(chain.attrs["columns"].values())
            yield job, result.drop(columns=list(added), errors="ignore"), warnings

    def _with_companions(self, chain: pd.DataFrame, job: ChainJob, part: Part) -> pd.DataFrame:
        """Followed by the other parts' rows of the same underlyings and days."""
        if not part.companions:
            return chain
        keys, found = np.unique(job.day_keys(chain)), [chain]
        for other in part.companions:
            found += [rows[np.isin(self.job_for(rows, other).day_keys(rows), keys)] for rows in self.chains(other)]
        return pd.concat(found, ignore_index=True)[chain.columns].astype(chain.dtypes, errors="ignore")

    def make(self, part: Part, yields: pd.Series | None) -> Tally:
        path, backends, assumptions, warnings = self.folder / part.name, set(), [], list[str]()
        if not path.exists():
            with atomically(path, tidies=False) as draft, ExitStack() as open_files:
                writer = None
                for job, result, doubted in self.results(part, yields):
                    table = pa.Table.from_pandas(result, preserve_index=False, nthreads=1)
                    writer = writer or open_files.enter_context(pq.ParquetWriter(draft, _settled(table.schema)))
                    writer.write_table(table.cast(writer.schema))
                    backends |= job.backends
                    assumptions += job.assumptions
                    warnings = warnings or [f"{part.source.name}: {warning}" for warning in doubted]
        counts = pq.read_table(path, columns=["status"], use_threads=False)["status"].value_counts().to_pylist()
        return Tally(Counter({each["values"]: each["counts"] for each in counts}), backends, assumptions, warnings)


def _joined(chains: Sequence[pd.DataFrame]) -> pd.DataFrame:
    joined = pd.concat(chains, ignore_index=True)
    joined.attrs = chains[0].attrs
    return joined


def _with_folder_columns(table: pa.Table, source: Path) -> pa.Table:
    """A partitioned dataset keeps some columns only in the names of its folders, as in symbol=SPX/part.0.parquet."""
    for folder in takewhile(lambda folder: "=" in folder.name, source.parents):
        name, value = map(unquote, folder.name.split("=", 1))
        if name not in table.column_names:
            cell = pa.scalar(None if value == _HIVE_NULL else value, pa.string())
            table = table.append_column(name, pa.repeat(cell, len(table)))
    return table


def _settled(schema: pa.Schema) -> pa.Schema:
    """A column of text that is empty in the first batch has no type yet."""
    return pa.schema([field.with_type(pa.string()) if pa.types.is_null(field.type) else field for field in schema])
