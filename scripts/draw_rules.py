"""Draw docs/images/rules.png: one query in the plane, answered under each rule."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from variegate.core import Index

K, SEPARATION, RADIUS = 6, 0.3, 0.75


def main() -> None:
    rng = np.random.default_rng(4)
    points = np.vstack([rng.normal([0.1, 0.05], 0.13, (60, 2)), rng.uniform(-1, 1, (90, 2))])
    sellers = np.concatenate([np.zeros(60, int), rng.integers(1, 8, 90)])
    index, paints = (
        Index.build(points, colors={"seller": sellers}),
        np.char.add("C", sellers.astype(str)),
    )
    query = np.zeros(2)
    answers = {
        "No rule": index.search(query, K),
        'color="seller"': index.search(query, K, color="seller"),
        f"separation={SEPARATION}": index.search(query, K, separation=SEPARATION),
        f"radius={RADIUS}": index.search(query, K, radius=RADIUS),
    }
    figure = Figure(figsize=(12, 3.3), layout="constrained")
    panels = figure.subplots(1, 4)
    for panel, (title, hits) in zip(panels, answers.items(), strict=True):
        panel.scatter(*points.T, c=paints, s=12, alpha=0.35, linewidths=0)
        panel.scatter(*points[hits.ids].T, c=paints[hits.ids], s=55, edgecolors="black", zorder=3)
        panel.scatter(*query, marker="+", c="black", s=90, zorder=4)
        panel.set(title=title, xlim=(-1, 1), ylim=(-1, 1), xticks=[], yticks=[], aspect="equal")
    for x, y in points[answers[f"separation={SEPARATION}"].ids]:
        panels[2].add_patch(Circle((x, y), SEPARATION, fill=False, color="grey", linewidth=0.6))
    panels[3].add_patch(Circle((0, 0), RADIUS, fill=False, color="grey", linewidth=0.8))
    figure.savefig(Path(__file__).parents[1] / "docs/images/rules.png", dpi=100)


if __name__ == "__main__":
    main()
