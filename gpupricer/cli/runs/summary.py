"""Prints what there is to say of a run on chains."""

import math

from gpupricer.cli.terminal import say, say_misread, summarise
from gpupricer.reports.report import RunReport


def say_report(report: RunReport) -> None:
    for note in report.notes:
        say(f"note: {note}")
    summarise(report.statuses, report.seconds, report.backends, report.first_messages)
    inside, quoted = report.inside
    if quoted:
        share = math.floor(1000 * inside / quoted) / 1000  # so that only all is 100%
        say(f"{share:.1%} of {quoted:,} two-sided quotes have the price inside the spread")
    for warning in report.warnings:
        say(f"warning: {warning}")
    say_misread(report.misreadings)
