"""Time, peak memory, and a line of the table."""

import contextlib
import ctypes
import gc
import re
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

MEGABYTE = 1e6


@dataclass(frozen=True)
class Run:
    result: Any
    seconds: float
    extra_bytes: float

    def __str__(self):
        seconds = f"{self.seconds:.3g} s" if self.seconds >= 1 else f"{self.seconds * 1000:.0f} ms"
        return seconds + f", {self.extra_bytes / MEGABYTE:,.0f} MB" * (self.extra_bytes >= 0)


def measure(call, repeats=10):
    """One run for the result and the memory, and the best time of it and `repeats` more.

    The best time is the one least disturbed by whatever else the machine is doing.
    """
    before = _reset_peak()
    result, seconds = _timed(call)
    extra = _status("VmHWM") - before if before else -1
    times = [_timed(call)[1] for _ in range(repeats)]
    return Run(result, min([seconds, *times]), extra)


def measure_process(command, repeats=0):
    """The time of a whole process, with its output."""
    run = measure(lambda: subprocess.check_output(command, text=True), repeats)
    return Run(run.result, run.seconds, -1)


def line(work, ours, theirs, result, target="", met=None):
    verdict = "" if met is None else "yes" if met else "**missed**"
    return f"| {work} | {ours} | {theirs} | {result} | {target} | {verdict} |"


def faster(work, ours, name, theirs, times=None):
    ratio = theirs.seconds / ours.seconds
    result = f"{ratio:.{int(ratio < 100)}f}× as fast"
    return line(
        work, ours, f"{name}: {theirs}", result, *([f"{times}×", ratio >= times] if times else [])
    )


def _timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _reset_peak():
    """The resident memory now, after handing back what is free. Linux only; otherwise 0."""
    gc.collect()
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        return _status("VmRSS")
    return 0


def _status(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024
