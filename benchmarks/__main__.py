"""The one entry point, which `scripts/benchmark NAME` runs."""

import pkgutil

import click

BENCHMARKS = {
    "ads": "experiments.ads:command",
    "colors": "experiments.colors:command",
    "filters": "experiments.filters:command",
    "formats": "experiments.formats:main",
    "grpc": "experiments.over_grpc:command",
    "links": "experiments.links:command",
    "paper": "experiments.paper:command",
    "radius": "experiments.radius:command",
    "recall": "experiments.recall:command",
    "scaling": "experiments.scaling:command",
    "separation": "experiments.separation:command",
    "summary": "experiments.summary:command",
    "targeted": "experiments.targeted:command",
    "threads": "experiments.threads:command",
    "writes": "experiments.writes:main",
    # Real processes under load.
    "load": "serving.k6:main",
    "serving": "serving.calls:main",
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
