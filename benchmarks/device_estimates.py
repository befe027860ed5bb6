"""Counts the instructions that a GPU would run for a chain's implied volatilities and Greeks, and estimates its time.

    python benchmarks/device_estimates.py [CHAIN]

It needs NVRTC, nvdisasm and g++, and no device. The compiler says how many instructions each line of a kernel's CUDA
became. The same text then runs on the CPU, on the chain's own contracts, with a counter in each straight run of lines.
A warp is taken to run each of those as often as the busiest of its threads does, which is the least that it can.
"""

import ctypes
import re
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from kernel_report import FLOAT64, LANE_KERNELS, compile_kernel, disassembled, written, written_for_groups
from timing import print_table

import gpupricer as gp
from gpupricer.backends import choose_backend
from gpupricer.backends.cuda.groups import group_source
from gpupricer.backends.cuda.launch import c_types
from gpupricer.backends.estimates import WARP, Counts, Hardware
from gpupricer.kernels.rows import WORK

# From NVIDIA's data sheets: multiprocessors, boost clock, compute capability, and the shared memory of a block.
CARDS = {
    "T4": Hardware(40, 1.59e9, "75", 64 << 10),
    "RTX 4090": Hardware(128, 2.52e9, "89", 99 << 10),
    "A100": Hardware(108, 1.41e9, "80", 163 << 10),
    "H100": Hardware(132, 1.98e9, "90", 227 << 10),
}
SPAN = re.compile(r"for \(int (\w+) = (.+) \+ lane;")
PRELUDE = """#include <cmath>
#define __global__
#define __shared__
#define __launch_bounds__(...)
#define __syncwarp()
#define __shfl_xor_sync(mask, value, lanes) (value)
static double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
static struct { int x; } threadIdx, blockIdx, blockDim{1}, gridDim{1};
double scratch[1 << 16];
static int turn;
extern "C" { long long hits[32][1 << 12]; }
"""


class Counter(NamedTuple):
    """A kernel that runs on the CPU, and counts."""

    run: object
    hits: np.ndarray  # by thread of a group, and by straight run
    sizes: np.ndarray  # by straight run: its instructions, and those of them in float64

    def of(self, *arguments):
        """How often a thread, or the busiest of a group, goes through each straight run."""
        self.hits[:] = 0
        self.run(*(each.ctypes if isinstance(each, np.ndarray) else ctypes.c_longlong(each) for each in arguments))
        return self.hits.max(axis=0)


def with_counters(text):
    """The text with counters, and the straight run that each line belongs to."""
    lines, runs, headings, run = [], [0], [], 0
    for line in text.splitlines():
        runs.append(run)
        is_start, is_end = line.endswith("{"), line.strip() == "}"
        headings += [line] * is_start
        heading = headings.pop() if is_end else line
        if span := SPAN.search(heading):
            line += " turn = 0;" if is_end else f" turn = ({span[1]} - {span[2]}) % 32;"
        is_unrolled = "distance" in heading  # a reduction's loop, whose instructions count with those around it
        if headings and not is_unrolled and (is_start or is_end or line.endswith(("break;", "return; }"))):
            run += 1
            line += f" ++hits[turn][{run}];"
        lines.append(line)
    return "\n".join(lines).replace("#define LANES 32", "#define LANES 1"), runs


@cache
def counter_for(kernel):
    text, runs = with_counters(kernel.text)
    sizes, line = np.zeros((max(runs) + 1, 2)), 0
    for entry in disassembled(compile_kernel(kernel, "sm_80", "-lineinfo"), "--print-line-info").splitlines():
        if re.match(r"\$\S+:", entry):  # the slow paths of division and so on, which ordinary numbers never take
            break
        if place := re.search(r'//## File ".*\.cu", line (\d+)', entry):
            line = int(place[1])
        elif instruction := re.match(r"\s+/\*\w+\*/\s+(?:@!?\w+ )?(\w+)", entry):
            sizes[runs[line]] += 1, instruction[1] in FLOAT64
    with tempfile.NamedTemporaryFile(suffix=".so") as file:
        command = ["g++", "-O1", "-shared", "-fPIC", "-x", "c++", "-", "-o", file.name]
        subprocess.run(command, input=PRELUDE + text, text=True, check=True)
        library = ctypes.CDLL(file.name)
    hits = np.ctypeslib.as_array((ctypes.c_longlong * 4096 * WARP).in_dll(library, "hits"))
    return Counter(getattr(library, kernel.name), hits[:, : len(sizes)], sizes)


def counts_of(warps, shared_bytes=0):
    instructions, float64 = np.transpose(warps)
    return Counts(instructions.max(), instructions.sum(), float64.sum(), shared_bytes)


class Launched(NamedTuple):
    kernel: object
    sheet: np.ndarray  # as it was before
    columns: np.ndarray
    arguments: tuple

    def in_threads(self):
        counter, sheet, scratch = counter_for(written(self.kernel)), self.sheet.copy(), np.empty(1 << 16)
        order = () if LANE_KERNELS[self.kernel] else (self.columns,)
        hits = [
            counter.of(sheet, sheet.shape[1], scratch, *order, place, place + 1, *self.arguments)
            for place in range(len(self.columns))
        ]
        return counts_of([np.max(hits[k : k + WARP], axis=0) @ counter.sizes for k in range(0, len(hits), WARP)])

    def in_groups(self):
        """One launch for each room that is needed."""
        counter, sheet, columns = counter_for(written_for_groups(self.kernel)), self.sheet.copy(), self.columns
        size = group_source(self.kernel, c_types(self.arguments))[1]
        for room in self.kernel.rooms:
            if len(columns):
                is_left = np.zeros(len(columns), dtype=bool)
                hits = [
                    counter.of(sheet, sheet.shape[1], columns[k:], is_left[k:], room, *self.arguments)
                    for k in range(len(columns))
                ]
                yield counts_of(hits @ counter.sizes, size.bytes_at(room))
                columns = columns[is_left]


def launches_for(chain):
    """Each launch of a call that takes the chain as one block, and the seconds that one core spends in them."""
    kind, launches, seconds = type(choose_backend("numba", 1)), [], []
    launch = kind.launch

    def noted(backend, kernel, sheet, columns, arguments):
        launches.append(Launched(kernel, sheet.copy(), np.array(columns, dtype=np.int64), tuple(arguments)))
        start = time.perf_counter()
        launch(backend, kernel, sheet, columns, arguments)
        seconds.append(time.perf_counter() - start)

    with mock.patch.multiple(kind, launch=noted, block_size=1 << 20, work_per_launch=1 << 60):
        for _ in range(2):  # the first loads the kernels
            launches.clear()
            seconds.clear()
            gp.implied_chain(chain, backend="numba", threads=1)
    return launches, sum(seconds)


def seconds_on(card, ways, times):
    """For so many times the chain, with each launch in whichever way is faster."""
    return sum(
        min(
            sum(card.seconds(each._replace(total=times * each.total, float64=times * each.float64)) for each in way)
            for way in choices
            if way
        )
        for choices in ways
    )


def rates_of(counts, work):
    shares = counts.slowest / work.max(), counts.total / work.sum(), counts.float64 / counts.total
    return [f"{share:.2f}" for share in shares]


def main(file=Path(__file__).parents[1] / "examples" / "made_up_chain.csv"):
    fitted = gp.fit_chain(gp.read_chain(file))
    launches, on_cpu = launches_for(fitted)
    ways = [([each.in_threads()], list(each.in_groups()) if each.kernel.rooms else []) for each in launches]
    rows, rates = [], []
    for launched, ([threads], groups) in zip(launches, ways, strict=True):
        name, slowest = f"`{launched.kernel.name}`", sum(each.slowest for each in groups)
        by_group = (f"{slowest:,.0f}", f"{threads.slowest / slowest:.0f}") if groups else ("", "")
        rows.append((name, f"{len(launched.columns):,}", f"{threads.slowest:,.0f}", *by_group))
        if groups:
            work = 3 * launched.sheet[WORK, launched.columns]  # as the engine reckons for Greeks and for a search
            rates += [(name, "threads", *rates_of(threads, work)), (name, "groups", *rates_of(groups[0], work))]
    print("Instructions for each update of a node, from which gpupricer/backends/estimates.py is rounded:")
    print_table(("Launch", "In", "On the slowest warp", "On all", "Float64"), rates)
    print_table(("Launch", "Contracts", "Slowest warp, in threads", "In groups", "Times fewer"), rows)
    times, in_threads = 1e6 / len(fitted), [(threads,) for threads, _ in ways]
    rows = [("One core of this CPU, measured", "", f"{on_cpu * 1e3:,.0f}", f"{on_cpu * times * 1e3:,.0f}")]
    for name, card in CARDS.items():
        seconds = seconds_on(card, in_threads, 1), seconds_on(card, ways, 1), seconds_on(card, ways, times)
        rows.append((name, *(f"{each * 1e3:,.0f}" for each in seconds)))
    print_table(("Milliseconds", "The chain, in threads alone", "The chain", "A million contracts"), rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
