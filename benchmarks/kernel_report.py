"""What the compiler makes of each CUDA kernel at its default size. It needs NVRTC and nvdisasm, but no device."""

import re
import subprocess
import tempfile
from importlib import metadata
from typing import NamedTuple

from timing import print_table

from gpupricer.backends.cuda.emitter import cuda_source
from gpupricer.backends.cuda.groups import group_source, name_in_groups
from gpupricer.backends.cuda.source import LANES, OPTIONS, WARPS, variant
from gpupricer.kernels import programs
from gpupricer.kernels.boundary.calibration import TIERS
from gpupricer.kernels.boundary.rules import room_for
from gpupricer.kernels.rows import Layout

# From the CUDA C++ Programming Guide: resident warps and bytes of shared memory in one multiprocessor.
ARCHITECTURES = {"sm_75": (32, 64 << 10), "sm_80": (64, 164 << 10), "sm_90": (64, 228 << 10)}
REGISTERS, REGISTER_STEP = 1 << 16, 8
FLOAT64 = "DFMA", "DMUL", "DADD", "DSETP", "DMNMX"
GRID_400 = {"per_lane": 13, "last_slot": 400 % 13}
DEFAULT_KERNELS = {
    "tree, calls and puts": variant("tree", per_lane=8, vanilla=True),
    "tree, other payoffs": variant("tree", per_lane=8, vanilla=False),
    "Brennan–Schwartz": variant("theta", **GRID_400, uniform=True, penalty=False),
    "Brennan–Schwartz, uneven grid": variant("theta", **GRID_400, uniform=False, penalty=False),
    "penalty": variant("theta", **GRID_400, uniform=True, penalty=True),
    "penalty, uneven grid": variant("theta", **GRID_400, uniform=False, penalty=True),
    "explicit and SERK": variant("stages", **GRID_400, uniform=True),
    "explicit and SERK, uneven grid": variant("stages", **GRID_400, uniform=False),
}
# The default method's lane programs, and whether each takes its contracts in order.
LANE_KERNELS = dict.fromkeys((*programs.classify, *programs.classify_quotes, *programs.classify_higher_order), True)
LANE_KERNELS |= {kernel: False for variants in programs.KERNELS.values() for kernel in variants}
LANE_KERNELS[programs.boundary_at_size(*room_for(TIERS))] = False
ARGUMENTS = ("int", "const double*", "const signed char*", *["int"] * len(Layout._fields))


class Written(NamedTuple):
    """A lane program in the place of a `Variant`."""

    name: str
    text: str
    scratch_rows: int

    def source(self):
        return self.text


def written(kernel):
    return Written(kernel.name, *cuda_source(kernel, LANE_KERNELS[kernel], ARGUMENTS))


def written_for_groups(kernel):
    text, size = group_source(kernel, ARGUMENTS)
    return Written(name_in_groups(kernel), text, size.bytes_at(kernel.rooms[0]) // 8)


class Compiled(NamedTuple):
    registers: int
    shared_bytes: int
    spilled_bytes: int
    cubin: bytes


def compile_kernel(kernel, architecture, *options):
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(kernel.source(), f"{kernel.name}.cu", [], [])
    try:
        # CuPy adds -ftz, which only concerns float32.
        nvrtc.compileProgram(
            program, [*OPTIONS, *options, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v", "--no-cache"]
        )
        log, cubin = nvrtc.getProgramLog(program), nvrtc.getCUBIN(program)
    except nvrtc.NVRTCError:
        raise RuntimeError(nvrtc.getProgramLog(program)) from None
    finally:
        nvrtc.destroyProgram(program)
    spills, shared = re.findall(r"(\d+) bytes spill", log), re.search(r"(\d+) bytes smem", log)
    assert spills, log
    return Compiled(
        int(re.search(r"Used (\d+) reg", log)[1]), int(shared[1]) if shared else 0, sum(map(int, spills)), cubin
    )


def occupancy(compiled, architecture):
    most_warps, shared_bytes = ARCHITECTURES[architecture]
    per_block = -(-compiled.registers // REGISTER_STEP) * REGISTER_STEP * LANES * WARPS
    blocks = min(REGISTERS // per_block, shared_bytes // max(compiled.shared_bytes, 1), most_warps // WARPS)
    return blocks * WARPS / most_warps


def disassembled(compiled, *options):
    disassembler = next(file for file in metadata.files("nvidia-cuda-nvdisasm") if file.name == "nvdisasm").locate()
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(compiled.cubin + b"\0")  # CuPy drops the last byte, as if this were a C string
        file.flush()
        return subprocess.check_output([disassembler, "--print-code", *options, file.name], text=True)


def hot_loop(compiled):
    """The instructions of the innermost loop that exchanges values between lanes."""
    listing = disassembled(compiled)
    instructions, labels, loops = [], {}, []
    for line in listing.splitlines():
        if label := re.match(r"(\.L_\w+):", line):
            labels[label[1]] = len(instructions)
        elif instruction := re.match(r"\s+/\*\w+\*/\s+(?:@!?\w+ )?(\w+)", line):
            instructions.append(instruction[1])
            if instruction[1] == "BRA" and (target := re.search(r"\.L_\w+", line)) and target[0] in labels:
                loops.append(instructions[labels[target[0]] :])
    exchanging = [loop for loop in loops if "SHFL" in loop and "DFMA" in loop and "EXIT" not in loop]
    return min(exchanging, key=len)


def report():
    for name, kernel in DEFAULT_KERNELS.items():
        compiled = {architecture: compile_kernel(kernel, architecture) for architecture in ARCHITECTURES}
        loop, nodes = hot_loop(compiled["sm_80"]), dict(kernel.constants)["PER_LANE"]
        nodes *= 2 if kernel.name == "tree" else 1  # its loop holds two branches, of which a step takes one
        float64 = sum(instruction in FLOAT64 for instruction in loop)
        yield (
            name,
            " / ".join(str(each.registers) for each in compiled.values()),
            sum(each.spilled_bytes for each in compiled.values()),
            f"{compiled['sm_80'].shared_bytes:,}",
            " / ".join(f"{occupancy(each, architecture):.0%}" for architecture, each in compiled.items()),
            f"{float64 / nodes:.1f} of {len(loop) / nodes:.1f}",
        )


def lane_report():
    for kernel in (*map(written, LANE_KERNELS), *(written_for_groups(each) for each in LANE_KERNELS if each.rooms)):
        compiled = [compile_kernel(kernel, architecture) for architecture in ARCHITECTURES]
        registers, spills = (
            " / ".join(str(getattr(each, name)) for each in compiled) for name in ("registers", "spilled_bytes")
        )
        yield f"`{kernel.name}`", registers, spills, f"{8 * kernel.scratch_rows:,}"


if __name__ == "__main__":
    print(f"Three figures are for {' / '.join(ARCHITECTURES)}; single ones are for sm_80.")
    print_table(("Lane program", "Registers", "Spilled bytes", "Scratch bytes for each contract"), lane_report())
    print_table(("Kernel", "Registers", "Spilled bytes", "Shared bytes", "Occupancy", "Float64 instructions"), report())
