"""Rewrites the tables and charts of a Markdown page from the output of `modstore-bench --json`.

What lies between `<!-- bench: DIRECTIVE -->` and `<!-- /bench -->` is replaced. A directive is `machine`, `settings`,
or `FORM WORKLOAD... [| UNIT, ... [| TEXT, ...]]`, which shows those workloads' rows: only the rows in those units, and
none whose name has such a text in it.
`listing`, `grid` and `digest` are tables. `speedups`, `dots` and `curves` are charts, kept in charts/ by the page.
"""

import argparse
import re
import sys
from collections.abc import Callable
from pathlib import Path

sys.dont_write_bytecode = True

import charts
import tables
from results import BadInput, Results, Row, merge

BLOCK = re.compile(r"^(<!-- bench: ([^\n]*?) -->\n)(?:(?!<!-- bench:).)*?^(<!-- /bench -->)$", re.MULTILINE | re.DOTALL)
SUMMARIES: dict[str, Callable[[Results], str]] = {
    "machine": tables.machine,
    "settings": tables.settings,
}
TABLES: dict[str, Callable[[list[Row]], str]] = {
    "listing": tables.listing,
    "grid": tables.grid,
    "digest": tables.digest,
}
CHARTS: dict[str, Callable[[list[Row]], str]] = {
    "speedups": charts.speedups,
    "dots": charts.dots,
    "curves": charts.curves,
}


def render(directive: str, results: Results, drawings: dict[str, str]) -> str:
    """The Markdown for one block. A chart is added to `drawings` under its path."""
    if directive in SUMMARIES:
        return SUMMARIES[directive](results)
    selection, unit_list, omit_list = [*directive.split("|", 2), "", ""][:3]
    form, *names = selection.split() or [""]
    if form not in TABLES | CHARTS or not names or not all(re.fullmatch(r"[a-z-]+", name) for name in names):
        raise BadInput(f"cannot understand the directive '{directive}'")
    units = [unit.strip() for unit in unit_list.split(",") if unit.strip()]
    measured = {name: results.workloads[name].rows for name in names if name in results.workloads}
    rows = [row for each in measured.values() for row in each if not units or row.unit in units]
    omitted = [text.strip() for text in omit_list.split(",") if text.strip()]
    rows = [row for row in rows if not any(text in row.name for text in omitted)]
    parts = []
    if rows and form in TABLES:
        parts.append(TABLES[form](rows))
    elif rows:
        path = f"charts/{names[0]}-{form}.svg"
        if path in drawings:
            raise BadInput(f"two directives would both draw {path}")
        drawings[path] = CHARTS[form](rows)
        parts.append(f"![A chart of {', '.join(measured)}]({path})")
    if missing := [name for name in names if not measured.get(name)]:
        print(f"publish: no results for {', '.join(missing)}", file=sys.stderr)
        parts.append(f"Not measured: {', '.join(missing)}.")
    return "\n\n".join(parts)


def publish(results: Results, page: Path) -> None:
    """Writes nothing unless every block can be rendered."""
    drawings: dict[str, str] = {}
    old = page.read_text(encoding="utf-8")
    new, count = BLOCK.subn(lambda block: f"{block[1]}\n{render(block[2], results, drawings)}\n\n{block[3]}", old)
    if count == 0 or count != old.count("\n<!-- bench:") + old.startswith("<!-- bench:"):
        raise BadInput(f"{page} has no blocks, or one that is not closed by <!-- /bench -->")
    for path, drawing in drawings.items():
        (page.parent / path).parent.mkdir(exist_ok=True)
        (page.parent / path).write_text(drawing, encoding="utf-8")
    page.write_text(new, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="tools/bench/publish", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("results", type=Path, nargs="+", help="JSON files; each workload's last run counts")
    default_page = Path(__file__).resolve().parents[3] / "docs" / "performance.md"
    parser.add_argument("--page", type=Path, default=default_page, help="the page (default: docs/performance.md)")
    arguments = parser.parse_args()
    try:
        publish(merge(arguments.results), arguments.page)
    except (BadInput, OSError) as error:
        sys.exit(f"publish: {error}")


if __name__ == "__main__":
    main()
