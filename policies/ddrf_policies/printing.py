"""Results as plain tables, which is how they print."""

from collections.abc import Sequence


def as_table(header: Sequence[str], rows: Sequence[Sequence[str | float]]) -> str:
    """Rows under a header, in columns of text to the left and of numbers, with four digits, to the right."""
    cells = [[cell if isinstance(cell, str) else _number(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = ["<" if all(isinstance(row[index], str) for row in rows) else ">" for index in range(len(header))]
    lines = ("  ".join(map("{:{}{}}".format, row, sides, widths)).rstrip() for row in cells)
    return "\n".join(lines)


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
