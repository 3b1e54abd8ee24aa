"""Adds the packages that the client shares with the server, which lie outside this folder."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SHARED = {"variegate/common": "core", "variegate/v1": "proto", "variegate/wire": "proto"}
"""Each package, and the folder of the repository that holds it."""


class SharedPackages(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        for package, folder in SHARED.items():
            if not (root / package).is_dir():  # An sdist has its own copy.
                build_data["force_include"][str(root.parent / folder / package)] = package
