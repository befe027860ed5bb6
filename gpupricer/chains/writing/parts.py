"""Streams files of any size into a folder of Parquet parts, so that an interrupted run can be finished later."""

import json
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

from gpupricer.chains import ChainError
from gpupricer.chains.jobs import ChainJob
from gpupricer.chains.reading import interpret, read
from gpupricer.chains.reading.formats.parquet import from_arrow, parquet_batches
from gpupricer.chains.reading.overrides import Overrides
from gpupricer.chains.writing.files import atomically

# Parquet readers pass over names that start with an underscore or a dot.
MANIFEST, FORMAT = "_gpupricer.json", 1
UNFINISHED = "_unfinished"  # an empty file, which is there until every part is
_ROWS_PER_PART = 1 << 18
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class Part(NamedTuple):
    name: str
    source: Path
    row_groups: tuple[int, ...] | None  # None for a file that is read whole
    rows_before: int = 0
    companions: "tuple[Part, ...] | None" = None  # the others that share a day with it, if a job needs whole days


class Tally(NamedTuple):
    statuses: Counter[str]
    backends: set[str]
    assumptions: list[str]  # none for a part that was there already
    warnings: list[str]  # likewise


def parts_of(sources: Sequence[Path]) -> list[Part]:
    """In the order of the rows, which is also that of their names."""
    parts = []
    for number, source in enumerate(sources):
        try:
            with open(source, "rb") as stream:
                layout = pq.read_metadata(source) if stream.read(4) == b"PAR1" else None
        except (OSError, pa.ArrowException) as error:
            raise ChainError(f"{source}: it cannot be read ({error}); repair it, or leave it out") from None
        if layout is None:
            parts.append(Part(f"part-{number:06}-000000.parquet", source, None))
            continue
        starts = np.cumsum([0, *(layout.row_group(group).num_rows for group in range(layout.num_row_groups))])
        first = 0
        for stop in range(1, len(starts)):
            rows = starts[stop] - starts[first]
            if rows >= _ROWS_PER_PART or (rows and stop == len(starts) - 1):
                parts.append(
                    Part(f"part-{number:06}-{first:06}.parquet", source, tuple(range(first, stop)), int(starts[first]))
                )
                first = stop
    if not parts:
        raise ChainError("the input files hold no contracts; check the pattern")
    return parts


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


def claim_folder(folder: Path, sources: Sequence[Path], settings: Mapping[str, object]) -> None:
    """Makes sure that any parts in the folder come from these same inputs and settings."""
    inputs = [[str(source), source.stat().st_size, source.stat().st_mtime_ns] for source in sources]
    wanted = json.loads(json.dumps({"format": FORMAT, "inputs": inputs, "settings": settings}))  # as it is read back
    remedy = "choose another --output, or empty the folder to start again"
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / MANIFEST).exists():
        try:
            found = dict(json.loads((folder / MANIFEST).read_text()))
        except (ValueError, TypeError):
            raise ChainError(f"{folder / MANIFEST} is damaged; {remedy}") from None
        changed = [name for name in wanted if found.get(name) != wanted[name]]
        if changed and any(folder.glob("part-*")):
            raise ChainError(f"{folder} holds parts that were made with other {' and '.join(changed)}; {remedy}")
    elif any(not path.name.startswith(".") for path in folder.iterdir()):
        raise ChainError(f"{folder} holds files that this command did not make; {remedy}")
    for draft in folder.glob(".*.draft.*"):
        draft.unlink(missing_ok=True)
    with atomically(folder / MANIFEST) as draft:
        draft.write_text(json.dumps(wanted, indent=1))
    (folder / UNFINISHED).touch()


@dataclass(frozen=True)
class Stream:
    """What a worker needs to make any part. Running a method twice on a part does no harm."""

    overrides: Overrides
    job_type: type[ChainJob]
    options: Mapping[str, object]
    folder: Path

    def chains(self, part: Part) -> Iterator[pd.DataFrame]:
        if part.row_groups is None:
            yield read(part.source, self.overrides)
            return
        try:
            start = part.rows_before
            for batch in parquet_batches(part.source, part.row_groups):
                table = from_arrow(_with_folder_columns(batch, part.source))
                yield interpret(table._replace(lines=table.lines + start), part.source.name, self.overrides)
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
