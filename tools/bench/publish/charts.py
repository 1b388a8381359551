"""SVG charts. Each has a white background of its own, so it reads the same on a dark page."""

import math
from collections.abc import Callable
from html import escape

from results import Row, rounded

WIDTH = 880
LEFT = 400
RIGHT = WIDTH - 60
TOP = 44
LINE = 20
# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
FASTER, SLOWER = COLOURS[:2]


def _text(x: float, y: float, text: str, anchor: str = "start", colour: str = "#222") -> str:
    return f'<text x="{x:.1f}" y="{y + 4:.1f}" text-anchor="{anchor}" fill="{colour}">{escape(text)}</text>'


def _line(x1: float, y1: float, x2: float, y2: float, colour: str, width: float = 1) -> str:
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="{colour}" stroke-width="{width}"/>'


def _dot(x: float, y: float, colour: str) -> str:
    return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4" fill="{colour}"/>'


def _document(title: str, height: float, parts: list[str]) -> str:
    head = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" role="img"'
        ' font-family="sans-serif" font-size="12">',
        f"<title>{escape(title)}</title>",
        f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
        _text(12, 16, title),
    ]
    return "\n".join([*head, *parts, "</svg>", ""])


def _log_axis(values: list[float], base: int, bottom: float, suffix: str) -> tuple[Callable[[float], float], list[str]]:
    """Maps values to x, and draws a grid line at each power of `base`."""
    low = math.floor(math.log(min(values), base))
    high = max(math.ceil(math.log(max(values), base)), low + 1)

    def place(value: float) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log(value, base) - low) / (high - low)

    parts = []
    for tick in (float(base) ** power for power in range(low, high + 1)):
        parts.append(_line(place(tick), TOP - LINE / 2, place(tick), bottom, "#ddd"))
        parts.append(_text(place(tick), bottom + 10, rounded(tick) + suffix, "middle"))
    return place, parts


def _legend(labels: list[str], y: float) -> list[str]:
    return [_text(60 + 135 * i, y, f"● {label}", colour=COLOURS[i % len(COLOURS)]) for i, label in enumerate(labels)]


def speedups(rows: list[Row]) -> str:
    """A bar for each row's first ratio of speeds, to the right of 1× for a win and to the left for a loss."""
    bars = [(row, row.ratios[0]) for row in rows if row.ratios and row.ratios[0].label.startswith("as fast as ")]
    bottom = TOP + LINE * len(bars)
    place, parts = _log_axis([0.5, 2, *(ratio.value for _, ratio in bars)], 2, bottom, "×")
    for index, (row, ratio) in enumerate(bars):
        y = TOP + LINE * index
        parts.append(_text(LEFT - 8, y, f"{row.title} / {ratio.label.removeprefix('as fast as ')}", "end"))
        parts.append(_line(place(1), y, place(ratio.value), y, FASTER if ratio.value >= 1 else SLOWER, LINE - 7))
        parts.append(_text(RIGHT + 10, y, rounded(ratio.value) + "×"))
    return _document("Throughput over the peer's", bottom + 26, parts)


def dots(rows: list[Row]) -> str:
    """Every store's figure for each row, on a logarithmic axis."""
    figures = [(index, figure) for index, row in enumerate(rows) for figure in row.figures.values() if figure.value > 0]
    labels = list(dict.fromkeys(figure.label for _, figure in figures))
    bottom = TOP + 1.5 * LINE * len(rows)
    place, parts = _log_axis([figure.value for _, figure in figures], 10, bottom, "")
    parts += [_text(LEFT - 8, TOP + 1.5 * LINE * index, row.title, "end") for index, row in enumerate(rows)]
    for index, figure in figures:
        store = labels.index(figure.label)
        y = TOP + 1.5 * LINE * index + 3 * store - 1.5 * (len(labels) - 1)  # Close figures do not hide each other.
        parts.append(_dot(place(figure.value), y, COLOURS[store % len(COLOURS)]))
    return _document(f"{rows[0].unit}; further left is better", bottom + 46, parts + _legend(labels, bottom + 32))


def curves(rows: list[Row]) -> str:
    """A curve for each label, through the rows from left to right. The first has dots, as a fit may cover it."""
    left, bottom = 70, 300
    step = (RIGHT - left) / max(len(rows) - 1, 1)
    ceiling = 100 * math.ceil(max(figure.value for row in rows for figure in row.figures.values()) / 100)
    parts = [_text(left + step * index, bottom + 14, row.name, "middle") for index, row in enumerate(rows)]
    for quarter in range(5):
        y = bottom - (bottom - TOP) * quarter / 4
        parts += [_line(left, y, RIGHT, y, "#ddd"), _text(left - 8, y, rounded(ceiling * quarter / 4), "end")]
    labels = list(rows[0].figures)
    for label, colour in zip(labels, COLOURS):
        heights = [bottom - (bottom - TOP) * row.figures[label].value / ceiling for row in rows]
        points = " ".join(f"{left + step * index:.1f},{y:.1f}" for index, y in enumerate(heights))
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2"/>')
        if label == labels[0]:
            parts += [_dot(left + step * index, y, colour) for index, y in enumerate(heights)]
    return _document(rows[0].unit, bottom + 54, parts + _legend(labels, bottom + 38))
