"""Runs benchmarks, and prints their figures' medians as one JSON object on the last line.

A benchmark is a module with `TARGETS`, the CMake targets that it needs, and `run(lab, quick)`,
which returns its figures by name: each a list with a value for each round, or a single value.
catalogue.py has their labels and targets.
"""

import argparse
import importlib
import json
import math
import resource
import statistics
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from types import ModuleType

from benchmarks import results
from benchmarks.catalogue import describe
from benchmarks.report import report
from benchmarks.turns import Figures
from lab.lab import Lab
from lab.topology import private_loopback

BENCHMARKS = ["pipeline", "variants", "churn", "wire", "memory", "calls", "idle", "registrations",
              "handshakes", "streams", "flood"]
ONLY_BY_NAME = ["overload", "restart"]  # Minutes more, and no part of docs/performance.md.
QUICK = ["pipeline", "wire"]


def measure(module: ModuleType, quick: bool) -> Figures:
    # On tmpfs, where an operator would put `state_dir`.
    with (tempfile.TemporaryDirectory(prefix="limen-bench-", dir="/dev/shm") as directory,
          closing(private_loopback()) as loopback, loopback.entered(),
          Lab(Path(directory)) as lab):
        figures = module.run(lab, quick)
    return {name: each if isinstance(each, list) else [each] for name, each in figures.items()}


def show(figures: Figures) -> None:
    for name, rounds in figures.items():
        figure = describe(name)
        target = f"{figure.wanted().lower()}: {figure.verdict(rounds)}" if figure.target else ""
        print(f"  {name:<34}{figure.measured(rounds):<32}{target}".rstrip())


def run(modules: dict[str, ModuleType], quick: bool) -> bool:
    """Whether each could measure. A missed target is a result, and not a failure."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    medians: dict[str, float] = {}
    failed = []
    for name, module in modules.items():
        print(f"{name}: {str(module.__doc__).splitlines()[0]}", flush=True)
        began = time.monotonic()
        try:
            figures = measure(module, quick)
        except Exception as error:  # Whatever it was, the others can still run.
            print(f"  FAILED: {type(error).__name__}: {error}\n", flush=True)
            failed.append(name)
            continue
        seconds = time.monotonic() - began
        show(figures)
        print(f"  took {seconds:.0f} s\n", flush=True)
        results.save(name, figures, quick, seconds)
        medians |= {figure: statistics.median(rounds) for figure, rounds in figures.items()}
    if failed:
        print(f"These failed: {', '.join(failed)}")
    print(json.dumps({name: round(value, 3) if math.isfinite(value) else None
                      for name, value in medians.items()}))
    return not failed


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/bench")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--report", action="store_true")
    parser.add_argument("--targets", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("names", nargs="*", metavar="NAME")
    arguments = parser.parse_args()
    if arguments.report:
        report()
        return
    known = BENCHMARKS + ONLY_BY_NAME
    for unknown in set(arguments.names) - set(known):
        parser.error(f"no benchmark is named {unknown}; there are {', '.join(known)}")
    names = arguments.names or (QUICK if arguments.quick else BENCHMARKS)
    modules = {name: importlib.import_module(f"benchmarks.{name}") for name in names}
    if arguments.targets:
        print(*{target for module in modules.values() for target in module.TARGETS})
    elif not run(modules, arguments.quick):
        sys.exit(1)


try:
    main()
except (OSError, RuntimeError) as error:
    sys.exit(f"error: {error}")
