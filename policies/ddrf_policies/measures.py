"""Measures of fairness."""

from collections.abc import Sequence


def jain_index(values: Sequence[float]) -> float:
    """1 where all are equal, down to 1/n where one has everything."""
    squares = sum(value * value for value in values)
    return sum(values) ** 2 / (len(values) * squares) if squares else 1.0
