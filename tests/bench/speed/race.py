"""Timing one job on several filesystems in turn, and printing the medians."""

import statistics
import time
from typing import Callable, NamedTuple

from harness.volume import drop_kernel_caches

from .workloads import empty


class Row(NamedTuple):
    title: str
    job: Callable  # of a contender
    needs: str = None  # the input that it reads
    writes: bool = False  # into "out"
    runs_before: int = 0  # untimed, after the kernel's caches were dropped
    may_wake: bool = False


def time_once(row, contender):
    spin_ups = contender.spin_ups()
    drop_kernel_caches()
    for _ in range(row.runs_before):
        row.job(contender)
    start = time.perf_counter()
    result = row.job(contender)
    seconds = time.perf_counter() - start
    assert row.may_wake or contender.spin_ups() == spin_ups, f"'{row.title}' woke the disk"
    if row.writes:
        empty(contender.root / "out")
        contender.settle()
    return seconds, result


def race(row, contenders, rounds):
    """The median seconds by name. Taking turns spreads the machine's moods over all alike."""
    times = {contender.name: [] for contender in contenders}
    results = {}
    for _ in range(rounds):
        for contender in contenders:
            seconds, results[contender.name] = time_once(row, contender)
            times[contender.name].append(seconds)
        assert all(result == results[contender.name] for result in results.values()), results
    return {name: statistics.median(seconds) for name, seconds in times.items()}


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_heading(*cells):
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")
