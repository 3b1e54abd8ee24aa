"""Follows the Dockerfile with no engine, in a folder that stands for the image's root."""

import json
import os
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from .harness import ROOT

_ABSOLUTE_PATH = re.compile(r"(?<![^\s=])/(?=\w)")


def instructions():
    text = re.sub(r"(?m)^#.*", "", (ROOT / "Dockerfile").read_text()).replace("\\\n", " ")
    return [tuple(line.split(None, 1)) for line in text.splitlines() if line.strip()]


def final(keyword):
    """The last stage's setting."""
    return dict(instructions())[keyword]


def variables():
    return dict(pair.split("=", 1) for pair in shlex.split(final("ENV")))


def context_files():
    """What the builder is sent, by the docker package's reading of .dockerignore."""
    build = pytest.importorskip("docker.utils.build")
    patterns = re.findall(r"(?m)^[^#\n].*", (ROOT / ".dockerignore").read_text())
    return [path for path in build.exclude_paths(str(ROOT), patterns) if (ROOT / path).is_file()]


@dataclass
class Image:
    root: Path
    environment: dict[str, str]
    volumes: list[Path] = field(default_factory=list)

    def inside(self, text):
        return _ABSOLUTE_PATH.sub(f"{self.root}/", text)

    @property
    def start_command(self):
        return json.loads(final("ENTRYPOINT")) + json.loads(final("CMD"))

    @property
    def health_command(self):
        return json.loads(final("HEALTHCHECK").partition("CMD")[2])


def build(folder, python):
    """`python` stands for the base image's."""
    (folder / "bin").mkdir()
    (folder / "bin" / "python").symlink_to(python)
    image = Image(folder / "root", {"PATH": f"{folder / 'bin'}:{os.defpath}"})
    stages, stage, workdir = {}, None, image.root
    for keyword, rest in instructions():
        words = image.inside(rest).split()
        if keyword == "FROM":
            if image.root.exists():
                stages[stage] = image.root.rename(folder / f"stage-{stage}")
            stage, workdir = words[-1], image.root
            image.root.mkdir()
        elif keyword == "WORKDIR":
            workdir = Path(words[0])
            workdir.mkdir(parents=True)
        elif keyword == "COPY" and words[0].startswith("--from="):
            source = stages[words[0].removeprefix("--from=")] / rest.split()[1].lstrip("/")
            os.renames(source, words[2])
        elif keyword == "COPY":
            assert words == [".", "."]
            for path in context_files():
                (workdir / path).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(ROOT / path, workdir / path)
        elif keyword == "RUN":
            _run(image.inside(rest), workdir, image.environment)
        elif keyword == "ENV":
            for name, value in variables().items():
                path = image.environment["PATH"]
                image.environment[name] = image.inside(value).replace("$PATH", path)
        elif keyword == "VOLUME":
            image.volumes += map(Path, words)
        else:
            assert keyword in {"USER", "EXPOSE", "HEALTHCHECK", "STOPSIGNAL", "ENTRYPOINT", "CMD"}
    for earlier in stages.values():
        shutil.rmtree(earlier)
    return image


def _run(script, folder, environment):
    # pip needs this machine's settings to find its packages.
    host = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        ["sh", "-c", script],
        cwd=folder,
        # Bytecode for every module takes longer to make than the few that are imported.
        env=host | environment | {"PIP_COMPILE": "0"},
        umask=0o022,
        capture_output=True,
        text=True,
        timeout=600,
    )
    if done.returncode and "Failed to establish a new connection" in done.stderr:
        pytest.skip("pip cannot reach a package index")
    assert done.returncode == 0, f"{script}\n{done.stdout}\n{done.stderr}"
