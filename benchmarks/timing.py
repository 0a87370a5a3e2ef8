"""Time function calls in this process, and measure the time and memory of whole commands in their own."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

DEBLUR = Path(sys.executable).with_name("deblur")

# A child's peak memory starts at its parent's size, so each command is started by this tiny script instead of by the
# benchmark. The script prints the command's seconds and peak bytes.
_LAUNCHER = """
import os, sys, time
cores, command = int(sys.argv[1]), sys.argv[2:]
if cores:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
silent = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ, file_actions=silent), 0)
print(time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    """The wall-clock time of a command, and its peak resident memory in units of 10⁶ bytes."""

    seconds: float
    megabytes: float


def run_command(*command: object, cores: int = 0) -> Cost:
    """Run `command` and return its cost. A non-zero `cores` confines it to that many cores by CPU affinity."""
    words = [str(word) for word in command]
    process = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, str(cores), *words], capture_output=True, text=True
    )
    if process.returncode:
        raise RuntimeError(f"{' '.join(words)} failed: {process.stderr}")
    seconds, peak = map(float, process.stdout.split())
    return Cost(seconds, peak / 1e6)


def run_restore(source: Path, output: Path, kernel: object = None, cores: int = 0, command: Path = DEBLUR) -> Cost:
    """Run `deblur restore` on `source` and return its cost. `command` can name another installation's executable."""
    return run_command(command, "restore", source, "-o", output, *(["--kernel", kernel] if kernel else []), cores=cores)


def seconds_of(call: Callable[[], object]) -> float:
    """Return the wall-clock time that `call` takes."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def best_of(repeats: int, measures: Sequence[Callable[[], float]]) -> list[float]:
    """Call each of the timing functions `measures` `repeats` times, and return the shortest time of each.

    They are interleaved, so that a period in which the machine is slow affects them all alike.
    """
    rounds = [[measure() for measure in measures] for _ in range(repeats)]
    return [min(each) for each in zip(*rounds, strict=True)]
