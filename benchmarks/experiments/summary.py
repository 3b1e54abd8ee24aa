"""Joins the reports of several runs: one table of each kind, and the headline plot."""

import json
from pathlib import Path
from typing import Any

import click

from benchmarks.data.colorings import COLORINGS
from benchmarks.exact.ads import AD_REQUEST
from benchmarks.exact.cases import PLAIN
from benchmarks.exact.separations import SKIPS
from benchmarks.harness import ours
from benchmarks.harness.report import Row, markdown
from benchmarks.harness.results import Result, quickest

GROUPS = ("Real colours", "No rule", "Drawn colours", "Other requests")


@click.command("summary")
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Join the reports under FOLDER into summary.md, and draw headline.png from `speed`."""
    reports = [json.loads(path.read_text()) for path in sorted(folder.rglob("*.json"))]
    reports = [each for each in reports if isinstance(each, dict) and "experiment" in each]
    if not reports:
        raise click.UsageError(f"{folder} holds no report: run an experiment with --out")
    tables: dict[str, list[Row]] = {}
    for report in reports:
        for name, rows in report["tables"].items():
            table = tables.setdefault(f"{report['experiment']}: {name}", [])
            rows = [{"Set": f"`{report['set']}`"} | row for row in rows]
            table += [row for row in rows if row not in table]
    parts = [f"## {name}\n\n{markdown(rows)}" for name, rows in sorted(tables.items()) if rows]
    text = "\n\n".join(parts) + "\n"
    (folder / "summary.md").write_text(text, encoding="utf-8")
    click.echo(text)
    if groups := _duels([report for report in reports if report["experiment"] == "speed"]):
        from benchmarks.harness.plots import headline

        headline(groups, folder / "headline.png")


def _duels(reports: list[dict[str, Any]]) -> dict[str, list[tuple[str, Result, Result]]]:
    """For each case: its label, Variegate tuned, and the best rival."""
    groups: dict[str, list[tuple[str, Result, Result]]] = {name: [] for name in GROUPS}
    for report in reports:
        cases: dict[tuple[str, int, int | None], list[Result]] = {}
        for result in (Result(**each) for each in report["results"]):
            cases.setdefault((result.case, result.k, result.k_prime), []).append(result)
        for (name, k, k_prime), results in cases.items():
            theirs = [each for each in results if not each.promises and each.reached]
            tuned = quickest(
                [
                    each
                    for each in results
                    if each.contender == ours.NAME and each.setting.startswith(ours.TUNED)
                ]
            )
            if theirs and tuned.reached:
                group = 1 if name == PLAIN else 2 if name in COLORINGS else 0
                rule = "" if name == PLAIN else f", {name} ≤ {k_prime}"
                if name in (AD_REQUEST, *SKIPS):
                    group, rule = 3, f", {name}"
                label = f"{report['set']}, top {k:,}{rule}"
                groups[GROUPS[group]].append((label, tuned, quickest(theirs)))
    return {name: duels for name, duels in groups.items() if duels}
