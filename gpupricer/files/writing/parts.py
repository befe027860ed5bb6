"""A folder of Parquet parts, in which an interrupted run can be finished later."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpupricer.atomic import atomically
from gpupricer.errors import ChainError

# Parquet readers pass over names that start with an underscore or a dot.
MANIFEST, FORMAT = "_gpupricer.json", 2
UNFINISHED = "_unfinished"  # an empty file, which is there until every part is
_ROWS_PER_PART = 1 << 18


class Part(NamedTuple):
    name: str
    source: Path
    row_groups: tuple[int, ...] | None  # None for a file that is read whole
    rows_before: int = 0
    companions: "tuple[Part, ...] | None" = None  # the others that share a day with it, if a job needs whole days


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


def claim_folder(
    folder: Path, sources: Sequence[Path], settings: Mapping[str, object], *, accepts_format_1: bool
) -> None:
    """Makes sure that any parts in the folder come from these same inputs and settings.

    Format 2 has the layout of format 1, and marks the releases in which some commands give other columns or numbers.
    """
    inputs = [[str(source), source.stat().st_size, source.stat().st_mtime_ns] for source in sources]
    wanted = json.loads(json.dumps({"format": FORMAT, "inputs": inputs, "settings": settings}))  # as it is read back
    remedy = "choose another --output, or empty the folder to start again"
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / MANIFEST).exists():
        try:
            found = dict(json.loads((folder / MANIFEST).read_text()))
        except (ValueError, TypeError):
            raise ChainError(f"{folder / MANIFEST} is damaged; {remedy}") from None
        if found.get("format") == 1 and any(folder.glob("part-*")):
            if not accepts_format_1:
                raise ChainError(
                    f"{folder} was begun by an earlier release, which gave other columns or numbers; {remedy}"
                )
            wanted["format"] = 1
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
