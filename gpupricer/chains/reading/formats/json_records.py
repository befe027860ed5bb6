"""Records in JSON."""

import json

from gpupricer.chains import ChainError
from gpupricer.chains.reading.table import Table, table_from_rows


def read_json(data: bytes) -> Table:
    """A list of records, the one such list inside an object, or a record on each line."""
    try:
        try:
            records = json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            records = [json.loads(line) for line in data.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise ChainError(f"it is not valid JSON ({error}); give a list of records") from None
    if isinstance(records, dict):
        lists = [value for value in records.values() if isinstance(value, list) and value and type(value[0]) is dict]
        records = lists[0] if len(lists) == 1 else [records]
    if not all(isinstance(record, dict) for record in records):
        raise ChainError("its JSON is not a list of records; give one object for each contract")
    names = list({name: None for record in records for name in record})
    rows = [["" if record.get(name) is None else str(record[name]) for name in names] for record in records]
    try:
        return table_from_rows([names, *rows], range(len(rows) + 1), 0)
    except UnicodeError as error:
        raise ChainError(f"its JSON holds invalid text ({error}); write it again") from None
