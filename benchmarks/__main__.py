"""`python -m benchmarks EXPERIMENT`."""

import click

from benchmarks.experiments import (
    colors,
    filters,
    over_grpc,
    paper,
    radius,
    scaling,
    separation,
    threads,
)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
def main() -> None:
    """Measure Variegate, on your files or on a seeded synthetic set."""


for experiment in (colors, paper, separation, radius, filters, scaling, over_grpc, threads):
    main.add_command(experiment.command)

if __name__ == "__main__":
    main(prog_name="python -m benchmarks")
