"""The entry point: finds the command, and turns a user's mistake into one plain message."""

import importlib
from typing import Any

import click

from variegate.common.errors import VariegateError

COMMANDS = (
    *("demo", "build", "create", "serve", "route", "search", "explain", "get", "count", "scan"),
    *("export", "upsert", "update", "delete", "add-field", "drop-field", "indexes"),
    *("eval", "info", "upgrade", "health", "ghz-data"),
)
"""Each is `command` in the module of its name, which imports the engine only once it runs."""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"variegate.cli.{cmd_name.replace('-', '_')}")
        command: click.Command = module.command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # Click ends quietly when the reader goes away.
        except (VariegateError, OSError) as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="variegate")
def main() -> None:
    """Vector search whose answers are near the query and diverse."""
