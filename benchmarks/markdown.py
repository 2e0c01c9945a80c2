"""The benchmarks' figures as Markdown tables."""

from collections.abc import Iterable, Sequence

import pandas as pd


def row(*cells: object) -> str:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    return f"| {' | '.join(texts)} |"


def table(header: Sequence[str], rows: Iterable[Iterable[object]] = ()) -> str:
    return "\n".join(row(*cells) for cells in (header, ["---"] * len(header), *rows))


def print_header(*names: str) -> None:
    """Start a table whose rows are printed as they are measured."""
    print(f"\n{table(names)}")


def print_row(*cells: object) -> None:
    print(row(*cells), flush=True)


def spread(values: Iterable[float | None], digits: int = 3) -> str:
    """The mean ± sample standard deviation of the values that are there."""
    known = pd.Series(list(values), dtype=float).dropna()
    if known.empty:
        return "–"
    return f"{known.mean():.{digits}f}" + (f" ± {known.std():.{digits}f}" if len(known) > 1 else "")
