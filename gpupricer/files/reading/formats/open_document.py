"""The sheets of an .ods file, a row at a time. It states repeats by a count, and a million blank rows are usual."""

import re
import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse

from gpupricer.files.reading.limits import MOST_WORKBOOK_CELLS, Allowance
from gpupricer.files.reading.table import as_shown

_MOST_BLANKS = 80  # in a run, which is stated by a count too
_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)


def open_document_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, Iterator[tuple[int, list[str]]]]]:
    """Each one's name and numbered rows. All of those must be taken before the next sheet is."""
    with archive.open("content.xml") as content:
        events = iterparse(content, ("start", "end"))
        for event, element in events:
            if event == "start" and element.tag == f"{_TABLE}table":
                yield element.get(f"{_TABLE}name", ""), _rows(events)


def _rows(events: Iterator[tuple[str, Element]]) -> Iterator[tuple[int, list[str]]]:
    line = 1
    for element in (element for event, element in events if event == "end"):
        if element.tag == f"{_TABLE}table":
            return
        if element.tag == f"{_TABLE}table-row":
            row, repeats = _cells(element), int(element.get(f"{_TABLE}number-rows-repeated", 1))
            yield from ((line + repeat, row) for repeat in range(repeats if row else 1))
            line += repeats
            element.clear()


def _cells(row: Element) -> list[str]:
    cells: list[str] = []
    width = 0
    for cell in row:
        repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if text := _text(cell):
            Allowance(MOST_WORKBOOK_CELLS).spend(cells=width + repeats)
            cells += [""] * (width - len(cells)) + [text] * repeats
        width += repeats
    return cells


def _text(cell: Element) -> str:
    kind = cell.get(f"{_OFFICE}value-type")
    if kind in ("float", "currency", "percentage"):
        return as_shown(float(cell.attrib[f"{_OFFICE}value"]), kind == "percentage")
    if kind == "date":
        return cell.attrib[f"{_OFFICE}date-value"].replace("T", " ")
    if kind == "time":
        return ":".join(re.findall(r"[\d.]+", cell.attrib[f"{_OFFICE}time-value"]))  # from PT15H45M00S
    for tag, blank in (("s", " "), ("tab", "\t"), ("line-break", "\n")):
        for element in cell.iter(f"{_TEXT}{tag}"):
            element.text = blank * min(int(element.get(f"{_TEXT}c", 1)), _MOST_BLANKS)
    lines = ("".join(line.itertext()) for line in cell.iterfind(f"{_TEXT}p"))
    return cell.get(f"{_OFFICE}string-value") or "\n".join(lines)
