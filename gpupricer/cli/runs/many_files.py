"""Runs a chain command on many or large files, here or on a Dask cluster."""

import hashlib
from collections import Counter
from pathlib import Path

from gpupricer.cli.flags import GivenFlags
from gpupricer.cli.keywords import METHOD_FIELDS, chain_keywords, files_of_pairs, keywords, reading_keywords
from gpupricer.cli.markets import is_folder, market_files
from gpupricer.cli.runs.cluster import check_cluster, cluster_client
from gpupricer.cli.runs.summary import say_report
from gpupricer.cli.terminal import progress, say
from gpupricer.errors import ChainError
from gpupricer.files.reading.folders import files_in
from gpupricer.files.reading.overrides import Overrides
from gpupricer.reports.many_files import FolderRun

_PLACEMENT = ("backend", "threads")


def run_on_files(command: str, patterns: list[str], flags: GivenFlags) -> Counter[str]:
    sources = files_in(patterns, "*.parquet")
    folder = _folder(flags)
    if any(folder in source.parents for source in sources):
        raise ChainError(f"{flags['output']} holds input files; choose another folder for the output")
    overrides = Overrides.of(**reading_keywords(flags))
    has_cluster = bool(flags["workers"] or flags["scheduler"])
    options = ({"threads": 1} if has_cluster else {}) | chain_keywords(command, flags)
    run = FolderRun(command, sources, overrides, options, folder)
    with cluster_client(flags) as client:
        finished = run.finished_parts()
        report = run.run(_settings(command, flags), client, progress)
    say_report(report)
    say(f"wrote {len(run.parts) - finished} of {len(run.parts)} parts in {flags['output']}")
    return report.statuses


def _settings(command: str, flags: GivenFlags) -> dict[str, object]:
    """The flags that affect results, as plain values. They are stored, so a later version must make the same ones."""
    given = reading_keywords(flags) | keywords(flags)
    given |= {name: flags[name] for name in ("method", *METHOD_FIELDS)} | {"command": command}
    given |= {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in files_of_pairs(flags).items()}
    given["market"] = [hashlib.sha256(path.read_bytes()).hexdigest() for path in market_files(flags)] or None
    return {name: value for name, value in given.items() if value not in (None, {}) and name not in _PLACEMENT}


def _folder(flags: GivenFlags) -> Path:
    check_cluster(flags)
    if flags["output"] is None or not is_folder(flags["output"]) or flags.get("plot"):
        raise ValueError(
            "several files, or a cluster, need a folder for the parts and no --plot; give --output priced/"
        )
    if flags.get("save_market"):
        raise ValueError("--save-market is for one chain file, with no cluster or folder of parts; fit each by itself")
    return Path(flags["output"]).resolve()
