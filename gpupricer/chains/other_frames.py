"""Frames of other libraries than pandas, such as Polars and Arrow."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gpupricer.chains.columns import Added
from gpupricer.files.reading.formats.frames import collected


def eager(chain: object) -> Any:
    import narwhals as nw

    try:
        return nw.from_native(collected(chain), eager_only=True)
    except TypeError:
        raise TypeError(f"chain is a {type(chain).__name__}; give a frame, such as read_chain(path) returns") from None


def like(chain: object, frame: Any, read: pd.DataFrame | None, added: Added) -> object:
    """In the library of the chain, which `frame` wraps. `read` has the rows if they had to be read as a vendor's."""
    import narwhals as nw

    backend = nw.get_native_namespace(frame)
    if read is not None:
        frame = nw.from_arrow(pa.Table.from_pandas(read, preserve_index=False), backend=backend)
    renamed, order = added.arrangement(frame.columns)
    columns = [
        nw.new_series(name, np.array(values), backend=backend)
        if values.dtype.kind in "fMb"
        else nw.new_series(name, np.asarray(values).tolist(), nw.String(), backend=backend)
        for name, values in added.columns.items()
    ]
    found = frame.rename(renamed).with_columns(columns).select(list(dict.fromkeys(order))).to_native()
    if isinstance(chain, pa.RecordBatch):
        return pa.record_batch([column.combine_chunks() for column in found.columns], schema=found.schema)
    return found.lazy() if hasattr(chain, "collect") else found
