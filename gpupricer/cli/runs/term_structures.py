"""Runs `gpupricer term-structure`: fits each day of each underlying in some files, and writes their rows."""

import sys
import time
from pathlib import Path

import pandas as pd

from gpupricer.cli.flags import GivenFlags, output_of
from gpupricer.cli.keywords import chain_keywords, files_of_pairs, reading_keywords
from gpupricer.cli.pictures import check_picture, save_picture
from gpupricer.cli.pipes import piped
from gpupricer.cli.runs.cluster import check_cluster, cluster_client
from gpupricer.cli.terminal import exit_if_strict, progress, say, show_table
from gpupricer.files.reading.overrides import Overrides
from gpupricer.files.writing.delimited import delimited
from gpupricer.files.writing.files import WRITERS, check_destination, write_chain
from gpupricer.plots.term_structures import term_structures_figure
from gpupricer.reports.many_files import chain_files, term_structures_in
from gpupricer.reports.tables import LEAST_NEEDED, table_of

_ROWS_SHOWN, _MOST_NOTES = 60, 5


def run_term_structures(patterns: list[str], flags: GivenFlags) -> None:
    tenors = [each.strip() for listed in flags["expiry"] or () for each in listed.split(",")] or None
    flags, picture = {**flags, "expiry": None}, flags["plot"]
    output = Path(flags["output"]) if output_of(flags) else None
    lists = files_of_pairs(flags)
    # What an earlier run wrote among the chains is no chain.
    others = {path.resolve() for path in (output, picture, *lists.values()) if path}
    named = {Path(each).resolve() for each in patterns}
    sources = [path for path in chain_files(patterns) if path in named or path not in others]
    if output:
        check_destination(output, tuple(WRITERS), [*sources, *lists.values()])
    if picture:
        check_picture(picture)
    check_cluster(flags)
    options = chain_keywords("fit", flags)
    overrides, start = Overrides.of(**reading_keywords(flags)), time.perf_counter()
    with cluster_client(flags) as client, progress(len(sources), "files") as advance:
        found = term_structures_in(sources, overrides, options, tenors, client, advance)

    if output:
        write_chain(found.rows, output)
    elif sys.stdout.isatty():
        _show(found.rows)
    else:
        with piped():
            sys.stdout.buffer.writelines(delimited(found.rows))
    for note in found.assumptions[:_MOST_NOTES]:
        say(f"note: {note}")
    if more := len(found.assumptions[_MOST_NOTES:]):
        say(f"note: and {more:,} more on how files were read; run on a file by itself to see its own")
    markets = len(found.rows.drop_duplicates(["symbol", "as_of"]))
    say(f"{markets:,} market{'s' * (markets != 1)} in {time.perf_counter() - start:.2f} s")
    for warning in found.warnings:
        say(f"warning: {warning}")
    if output:
        say(f"wrote {output}")
    if picture:
        save_picture(term_structures_figure(found.rows), picture)
    exit_if_strict(flags, not found.warnings)


def _show(rows: pd.DataFrame) -> None:
    shown = rows[:_ROWS_SHOWN]
    header, cells = table_of(shown)
    has_times = shown["as_of"].nunique() > shown["as_of"].dt.normalize().nunique()
    keys = shown[["symbol"]].assign(as_of=shown["as_of"].dt.strftime("%Y-%m-%d" + " %H:%M" * has_times).fillna(""))
    lines = [[*key, *own] for key, own in zip(keys.to_numpy().tolist(), cells, strict=True)]
    spare = ("rr25", "quotes", "days" * ("expiration" in header), "yield", *LEAST_NEEDED)
    left_out = show_table([*keys, *header], lines, spare=spare, numbers=header)
    if len(shown) < len(rows) or left_out:
        lacking = f", with no room for {', '.join(left_out)}" * bool(left_out)
        say(f"{len(shown)} of {len(rows):,} rows shown{lacking}; --output FILE or a pipe gets all rows and columns")
