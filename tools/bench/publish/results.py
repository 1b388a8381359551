"""The output of `modstore-bench --json`, read and merged."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any


class BadInput(Exception):
    """A results file or a page that cannot be used. The message says why."""


@dataclass(frozen=True)
class Figure:
    label: str
    value: float
    samples: list[float]


@dataclass(frozen=True)
class Ratio:
    label: str
    value: float


@dataclass(frozen=True)
class Row:
    workload: str
    name: str
    unit: str
    figures: dict[str, Figure]
    ratios: list[Ratio]

    @property
    def title(self) -> str:
        return f"{self.workload}: {self.name}"


@dataclass(frozen=True)
class Workload:
    name: str
    entries: int
    rounds: int
    notes: dict[str, str]
    rows: list[Row]


@dataclass(frozen=True)
class Results:
    machine: dict[str, str]
    workloads: dict[str, Workload]


def rounded(value: float) -> str:
    """Three significant digits, or a whole number."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:.3g}"


def _ratio(data: Any) -> Ratio:
    return Ratio(str(data["label"]), float(data["value"]))


def _row(workload: str, data: Any) -> Row:
    figures = [Figure(str(f["label"]), float(f["value"]), list(map(float, f["samples"]))) for f in data["figures"]]
    ratios = [_ratio(ratio) for ratio in data["ratios"]]
    return Row(workload, str(data["name"]), str(data["unit"]), {f.label: f for f in figures}, ratios)


def _workload(data: Any) -> Workload:
    name = str(data["name"])
    rows = [_row(name, row) for row in data["rows"]]
    return Workload(name, int(data["entries"]), int(data["rounds"]), dict(data["notes"]), rows)


def _read(path: Path) -> Results:
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
        return Results(dict(data["machine"]), {w.name: w for w in map(_workload, data["workloads"])})
    except (ValueError, KeyError, TypeError) as error:
        raise BadInput(f"{path} is not the output of modstore-bench --json: {error!r}") from error


def merge(paths: list[Path]) -> Results:
    """A workload in a later file replaces the same one in an earlier file."""
    merged = _read(paths[0])
    for path in paths[1:]:
        results = _read(path)
        if results.machine != merged.machine:
            raise BadInput(f"{path} and {paths[0]} come from different machines or builds")
        merged.workloads.update(results.workloads)
    for workload in merged.workloads.values():
        if "failed" in workload.notes:
            raise BadInput(f"the workload {workload.name} failed; run it again and add that file last")
    return merged
