"""Timing for ratios: the contenders take turns, so that a busy moment hits them alike."""

import gc
import time
import tracemalloc
from statistics import median
from typing import NamedTuple


class Figure(NamedTuple):
    """One measurement, and its target: a floor if `at_least`, and otherwise a ceiling."""

    name: str
    value: float
    target: float | None  # None for a figure that is only reported
    at_least: bool
    detail: str = ""

    @property
    def met(self):
        if self.target is None:
            return True
        return self.value >= self.target if self.at_least else self.value <= self.target


def typical_seconds(*contenders, rounds=11, batch=0.2):
    """Each contender's time for one call, from its median ratio to the first one within a round.

    A shared machine changes speed from second to second, and least times would compare a fast moment with a slow one.
    """
    gc.collect()
    gc.freeze()  # or whoever sets off a collection pays for a search through the other contenders' libraries
    calls = [max(int(batch / _seconds(run, 1)), 1) for run in contenders]
    turns = [[_seconds(run, count) for run, count in zip(contenders, calls, strict=True)] for _ in range(rounds)]
    first = median(turn[0] for turn in turns)
    return [first * median(turn[index] / turn[0] for turn in turns) for index in range(len(contenders))]


def peak_bytes(run):
    """The most memory that Python has allocated at any moment of one call."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def speed_up(name, ours, theirs, target):
    """The figure for how many times faster we are than a rival, from the seconds that each takes."""
    return Figure(
        name, theirs / ours, target, at_least=True, detail=f"{ours * 1e3:.3g} ms against {theirs * 1e3:.4g} ms"
    )


def growth(name, small, large, rounds=11):
    """The figures for time and memory when the input grows tenfold, from `small` to `large`."""
    little, much = typical_seconds(small, large, rounds=rounds)
    yield Figure(
        f"{name}: time", much / little, 12, at_least=False, detail=f"{little * 1e3:.4g} ms to {much * 1e3:.4g} ms"
    )
    little, much = peak_bytes(small), peak_bytes(large)
    yield Figure(
        f"{name}: memory", much / little, 12, at_least=False, detail=f"{little / 1e6:.3g} MB to {much / 1e6:.3g} MB"
    )


def _seconds(run, count):
    start = time.perf_counter()
    for _ in range(count):
        run()
    return (time.perf_counter() - start) / count
