import json
import os
import sys
from pathlib import Path

import pytest
import yaml

from variegate.client import Client

from . import dockerfile
from .harness import (
    DEPLOY,
    ROOT,
    free_addresses,
    run,
    started,
    syncs_always,
    tool,
    wait_until,
    with_envoy,
)


def services(**variables):
    """As Compose resolves them, which needs no engine."""
    # The package's own command exits 0 whatever this one says.
    package = pytest.importorskip("compose", reason="compose-go comes with the ops extra")
    compose = Path(package.__file__).with_name("docker-compose")
    command = [compose, "--env-file", os.devnull, "config", "--format", "json"]
    return json.loads(run(*command, cwd=ROOT, env=variables))["services"]


def start_command(service):
    return [word.replace("$$", "$") for word in service["entrypoint"]]


def test_it_fits_the_schema():
    run(
        tool("check-jsonschema"),
        "--builtin-schema=vendor.compose-spec",
        ROOT / "docker-compose.yml",
    )


def test_it_is_confined_and_published_on_loopback_only():
    found = services(COMPOSE_PROFILES="log")
    assert found["variegate"]["read_only"]
    assert dockerfile.final("VOLUME") in [each["target"] for each in found["variegate"]["volumes"]]
    for service in found.values():
        assert {port["host_ip"] for port in service["ports"]} == {"127.0.0.1"}
        assert service["cap_drop"] == ["ALL"]


def test_each_service_finds_the_next_and_its_own_files():
    found = services()

    def port(name, place):
        return found[name]["ports"][place]["target"]

    def on_host(path):
        (mount,) = (m for m in found["grafana"]["volumes"] if path.startswith(m["target"]))
        return Path(path.replace(mount["target"], mount["source"]))

    def read(path):
        return yaml.safe_load(path.read_text())

    image = dockerfile.variables()
    assert image["VARIEGATE_LISTEN"] == f"0.0.0.0:{port('variegate', 0)}"
    assert image["VARIEGATE_METRICS_LISTEN"] == f"0.0.0.0:{port('variegate', 1)}"
    (job,) = read(DEPLOY / "prometheus/prometheus.yml")["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"variegate:{port('variegate', 1)}"]}]

    (source,) = read(on_host("/etc/grafana/provisioning/datasources/prometheus.yml"))["datasources"]
    assert source["url"] == f"http://prometheus:{port('prometheus', 0)}"
    (provider,) = read(on_host("/etc/grafana/provisioning/dashboards/variegate.yml"))["providers"]
    home = on_host(found["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert home.parent == on_host(provider["options"]["path"])
    assert {panel["datasource"]["uid"] for panel in read(home)["panels"]} == {source["uid"]}


def test_envoy_accepts_its_command_line_and_stands_before_the_server():
    found = services()
    http, (mount,) = found["http"], found["http"]["volumes"]
    assert http["environment"] == {
        "HTTP_LISTEN": f"0.0.0.0:{http['ports'][0]['target']}",
        "GRPC_ADDRESS": f"variegate:{found['variegate']['ports'][0]['target']}",
    }
    words = [word.replace(mount["target"], mount["source"]) for word in http["entrypoint"]]
    run(*words, "--mode", "validate", env=with_envoy(http["environment"]))


def test_the_log_profile_adds_three_nodes_that_sync_every_write(tmp_path):
    found = services(COMPOSE_PROFILES="log")
    nodes = found.keys() - services().keys()
    assert nodes == {"nats-0", "nats-1", "nats-2"}
    assert all(found[node]["command"] == [f"--name={node}"] for node in nodes)
    node = found["nats-0"]
    mount = node["volumes"][0]
    words = [word.replace(mount["target"], mount["source"]) for word in node["entrypoint"][1:]]
    assert syncs_always(words + node["command"], tmp_path)


def test_without_the_variable_it_starts_the_demo(tmp_path):
    (tmp_path / "variegate").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "variegate").chmod(0o755)
    service = services()["variegate"]
    environment = service["environment"] | {"PATH": f"{tmp_path}:{os.defpath}"}
    assert run(*start_command(service), env=environment) == "demo --serve\n"


def test_one_variable_serves_a_real_index_and_signals_reach_it(demo, tmp_path):
    service = services(VARIEGATE_INDEX=os.path.relpath(demo.folder, ROOT))["variegate"]
    mounts = {mount["target"]: mount["source"] for mount in service["volumes"]}
    (address,) = free_addresses(1)
    environment = {
        **os.environ,
        **service["environment"],
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "VARIEGATE_INDEX": mounts[service["environment"]["VARIEGATE_INDEX"]],
        "VARIEGATE_LISTEN": address,
        "VARIEGATE_METRICS_LISTEN": "off",
    }
    log = tmp_path / "log"
    with started(start_command(service), log, env=environment) as server:
        wait_until(
            lambda: '"serving"' in log.read_text() or server.poll() is not None, 300, log.read_text
        )
        assert server.poll() is None, log.read_text()
        with Client(address) as client:
            found = client.search(demo.queries[0], k=5, exact=True)
        assert list(found.ids) == list(demo.index.search(demo.queries[0], k=5, exact=True).ids)
        server.terminate()
        assert server.wait(30) == 0
