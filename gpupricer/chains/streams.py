"""Runs a job on files of any size, a part at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gpupricer.arrays import Ints
from gpupricer.atomic import atomically
from gpupricer.chains.checks import misreadings_of
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob, Command, job_for
from gpupricer.chains.misreadings import misreadings
from gpupricer.chains.runs import run
from gpupricer.chains.snapshots import day_keys
from gpupricer.chains.yields import candidates, yields_by_key
from gpupricer.errors import ChainError
from gpupricer.files.reading import interpret, read
from gpupricer.files.reading.formats.parquet import from_arrow, parquet_batches
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.writing.parts import Part
from gpupricer.fitting.findings import Finding

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass
class Tally:
    """What there is to say of some parts. Of one that was there already, only the statuses are known."""

    statuses: Counter[str] = field(default_factory=Counter)
    backends: set[str] = field(default_factory=set)
    assumptions: list[str] = field(default_factory=list)
    misreadings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def add(self, other: "Tally") -> None:
        self.statuses += other.statuses
        self.backends |= other.backends
        self.assumptions = list(dict.fromkeys([*self.assumptions, *other.assumptions]))
        self.misreadings += other.misreadings
        self.findings += other.findings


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
    command: Command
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

    def whole(self, part: Part) -> pd.DataFrame:
        chains = list(self.chains(part))
        joined = pd.concat(chains, ignore_index=True)
        joined.attrs = chains[0].attrs
        return joined

    def job_for(self, chain: pd.DataFrame, part: Part) -> ChainJob:
        try:
            return job_for(self.command, chain, self.options)
        except ChainError as error:
            raise ChainError(f"{part.source}: {error}") from None

    def candidates(self, part: Part) -> pd.DataFrame:
        return pd.concat([candidates(chain, self.job_for(chain, part)) for chain in self.chains(part)])

    def yields(self, near: Sequence[pd.DataFrame]) -> pd.Series:
        rows = pd.concat(near)
        return yields_by_key(rows, job_for(self.command, rows, self.options))

    def day_keys(self, part: Part) -> set[int]:
        return {key for chain in self.chains(part) for key in np.unique(self._day_keys_in(chain, part)).tolist()}

    def _day_keys_in(self, chain: pd.DataFrame, part: Part) -> Ints:
        return day_keys(ChainRows(self.job_for(chain, part).sources, chain))

    def results(self, part: Part, yields: pd.Series | None) -> Iterator[tuple[pd.DataFrame, Tally]]:
        for chain in self.chains(part) if part.companions is None else [self.whole(part)]:
            job, rows = self.job_for(chain, part), self.with_companions(chain, part)
            found = run(job, rows, yields)
            tally = Tally(
                backends={found.backend},
                assumptions=chain.attrs["assumptions"] + job.assumptions,
                misreadings=[
                    f"{part.source.name}: {each}" for each in chain.attrs["warnings"] + misreadings_of(job, chain)
                ],
                findings=list(found.findings),
            )
            # Only some batches would have these columns, and the messages and the expiry repeat them.
            added = {"read_error", "as_of_time", "expiration_time"} - set(chain.attrs["columns"].values())
            added |= {"input_as_of_time"} if "as_of_time" in added else set()
            yield found.added.joined_to(rows).iloc[: len(chain)].drop(columns=list(added), errors="ignore"), tally

    def with_companions(self, chain: pd.DataFrame, part: Part) -> pd.DataFrame:
        """Followed by the other parts' rows of the same underlyings and days."""
        if not part.companions:
            return chain
        keys, found = np.unique(self._day_keys_in(chain, part)), [chain]
        for other in part.companions:
            found += [rows[np.isin(self._day_keys_in(rows, other), keys)] for rows in self.chains(other)]
        return pd.concat(found, ignore_index=True)[chain.columns].astype(chain.dtypes, errors="ignore")

    def make(self, part: Part, yields: pd.Series | None) -> Tally:
        path, total = self.folder / part.name, Tally()
        if not path.exists():
            with atomically(path, tidies=False) as draft, ExitStack() as open_files:
                writer = None
                for result, tally in self.results(part, yields):
                    table = pa.Table.from_pandas(result, preserve_index=False, nthreads=1)
                    writer = writer or open_files.enter_context(pq.ParquetWriter(draft, _settled(table.schema)))
                    writer.write_table(table.cast(writer.schema))
                    total.add(replace(tally, misreadings=[]) if total.misreadings else tally)
        counts = pq.read_table(path, columns=["status"], use_threads=False)["status"].value_counts().to_pylist()
        return replace(total, statuses=Counter({each["values"]: each["counts"] for each in counts}))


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
