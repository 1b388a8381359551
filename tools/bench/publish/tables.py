"""Markdown tables."""

import html
import re

from results import Figure, Ratio, Results, Row, rounded


def _plain(text: str) -> str:
    """Markdown that shows `text` as it is."""
    return re.sub(r"([\\|*_`\[\]])", r"\\\1", html.escape(" ".join(text.split()), quote=False))


def _table(header: list[str], lines: list[list[str]], numeric: range = range(0)) -> str:
    rule = ["---:" if column in numeric else "---" for column in range(len(header))]
    return "\n".join("| " + " | ".join(map(_plain, line)) + " |" for line in [header, rule, *lines])


def _figure(figure: Figure | None) -> str:
    if figure is None:
        return ""
    if len(figure.samples) < 2:
        return rounded(figure.value)
    return f"{rounded(figure.value)} ({rounded(min(figure.samples))}–{rounded(max(figure.samples))})"


def _ratio(ratio: Ratio) -> str:
    return f"{rounded(ratio.value)}× {ratio.label}"


def _labels(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(label for row in rows for label in row.figures))


def machine(results: Results) -> str:
    sizes = dict.fromkeys(f"{w.entries:,} entries, {w.rounds} rounds" for w in results.workloads.values())
    return _table(["", ""], [*map(list, results.machine.items()), ["size", "; ".join(sizes)]])


def settings(results: Results) -> str:
    lines = dict.fromkeys(
        (f"{subject} in {workload.name}" if subject == "skipped" else subject, text)
        for workload in results.workloads.values()
        for subject, text in workload.notes.items()
    )
    return _table(["subject", "setting"], list(map(list, lines)))


def listing(rows: list[Row]) -> str:
    """A line for each row and a column for each store."""
    labels = _labels(rows)
    lines = [
        [row.title, row.unit, *map(_figure, map(row.figures.get, labels)), "; ".join(map(_ratio, row.ratios))]
        for row in rows
    ]
    return _table(["work", "unit", *labels, "ratios"], lines, range(2, 2 + len(labels)))


def digest(rows: list[Row]) -> str:
    """A line for each row, with its figures in one cell: for rows that compare different things."""
    lines = [
        [
            row.title,
            row.unit,
            "; ".join(f"{label} {rounded(figure.value)}" for label, figure in row.figures.items()),
            "; ".join(map(_ratio, row.ratios)),
        ]
        for row in rows
    ]
    return _table(["work", "unit", "figures", "ratios"], lines)


def grid(rows: list[Row]) -> str:
    """A line for each piece of work and a column for each unit and store."""
    columns = list(dict.fromkeys((row.unit, label) for row in rows for label in row.figures))
    cells = {(row.title, row.unit, label): figure for row in rows for label, figure in row.figures.items()}
    lines = [
        [title, *(_figure(cells.get((title, *column))) for column in columns)]
        for title in dict.fromkeys(row.title for row in rows)
    ]
    return _table(["work", *(f"{label}, {unit}" for unit, label in columns)], lines, range(1, 1 + len(columns)))
