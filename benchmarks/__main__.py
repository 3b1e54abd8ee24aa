"""The one entry point, which `scripts/benchmark NAME` runs."""

import pkgutil

import click

BENCHMARKS = {
    "speed": "experiments.speed:command",
    "summary": "experiments.summary:command",
    "recall": "experiments.recall:command",
    "shaping": "experiments.shaping:command",
    "writes": "experiments.writes:command",
    "precision": "experiments.precision:command",
    "scale": "experiments.scale:command",
    "links": "experiments.links:command",
    "radius": "experiments.radius:command",
    "threads": "experiments.threads:command",
    "paper": "experiments.paper:command",
    "formats": "experiments.formats:main",
    # Real processes under load.
    "load": "serving.k6:main",
    "serving": "serving.calls:command",
    "sharded": "serving.shards:command",
    "replication": "replication.replicas:command",
}


class _Benchmarks(click.Group):
    """Imports only the one that runs, so that its workers' memory holds no other's libraries."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(BENCHMARKS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        place = BENCHMARKS.get(cmd_name)
        return pkgutil.resolve_name(f"benchmarks.{place}") if place else None


@click.group(cls=_Benchmarks, context_settings={"help_option_names": ["-h", "--help"]})
def main() -> None:
    """Measure Variegate, on your files or on a seeded synthetic set."""


if __name__ == "__main__":
    main(prog_name="scripts/benchmark")
