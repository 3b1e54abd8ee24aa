"""`python -m benchmarks EXPERIMENT`."""

import click

from benchmarks import summary
from benchmarks.experiments import (
    ads,
    colors,
    filters,
    links,
    over_grpc,
    paper,
    radius,
    recall,
    scaling,
    separation,
    targeted,
    threads,
)

EXPERIMENTS = (
    ads,
    colors,
    filters,
    links,
    over_grpc,
    paper,
    radius,
    recall,
    scaling,
    separation,
    targeted,
    threads,
)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
def main() -> None:
    """Measure Variegate, on your files or on a seeded synthetic set."""


for experiment in EXPERIMENTS:
    main.add_command(experiment.command)
main.add_command(summary.command)

if __name__ == "__main__":
    main(prog_name="python -m benchmarks")
