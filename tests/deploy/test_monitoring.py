"""The alerts and the dashboard, against a real Prometheus."""

import json
import math
import re
import urllib.request
from urllib.error import HTTPError, URLError
from urllib.parse import urlencode

import pytest
import yaml

from variegate.client import Client

from .harness import DEPLOY, free_addresses, run, started, tool, wait_until

FOLDER = DEPLOY / "prometheus"
SOURCE = "Debian's prometheus package"
ALERTS = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/variegate.json").read_text())


def test_promtool_accepts_the_config_and_passes_the_alerts():
    promtool = tool("promtool", SOURCE)
    run(promtool, "check", "config", FOLDER / "prometheus.yml", FOLDER / "kubernetes.yml")
    run(promtool, "test", "rules", FOLDER / "alerts_test.yml")


def test_every_alert_is_seen_to_fire():
    tests = yaml.safe_load((FOLDER / "alerts_test.yml").read_text())["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"] if case["exp_alerts"]]
    assert {case["alertname"] for case in cases} == {rule["alert"] for rule in ALERTS}


@pytest.fixture
def query(server, tmp_path):
    """Asks a Prometheus that has the shipped config, but scrapes our server, and more often."""
    config = yaml.safe_load((FOLDER / "prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "250ms"
    config["rule_files"] = [str(FOLDER / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [server.metrics_address]}]
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    (address,) = free_addresses(1)
    command = [
        tool("prometheus", SOURCE),
        f"--config.file={tmp_path / 'prometheus.yml'}",
        f"--storage.tsdb.path={tmp_path / 'data'}",
        f"--web.listen-address={address}",
    ]

    def query(expression):
        """The values that are numbers."""
        url = f"http://{address}/api/v1/query?{urlencode({'query': expression})}"
        with urllib.request.urlopen(url, timeout=10) as answer:
            values = [float(each["value"][1]) for each in json.load(answer)["data"]["result"]]
        return list(filter(math.isfinite, values))

    def has_scraped():
        try:
            return query("variegate_processes") == [1]
        except (HTTPError, URLError):
            return False

    with started(command, tmp_path / "log"):
        wait_until(has_scraped, 60, (tmp_path / "log").read_text)
        yield query


def test_every_panel_has_data_and_every_alert_reads_real_series(demo, server, query):
    with Client(server.address) as client:
        client.search_batch(demo.queries[:4], k=10)
        for row in demo.queries[:5]:
            client.search(row, k=10, color="seller")
        assert client.search(demo.queries[0], k=1000, color="seller").outcome.name == "EXHAUSTED"
        with pytest.raises(ValueError):
            client.search(demo.queries[0], color="no such field")

    panels = {
        (panel["title"], target["legendFormat"]): target["expr"]
        .replace("$job", "variegate")
        .replace("$__rate_interval", "1m")
        for panel in DASHBOARD["panels"]
        for target in panel["targets"]
    }

    def empty():
        return [name for name, expression in panels.items() if not query(expression)]

    wait_until(lambda: not empty(), 30, empty)
    assert query(panels["Items", "{{instance}} items"]) == [len(demo.index)]
    assert all(0.5 < recall <= 1 for recall in query(panels["Live recall", "{{rule}}"]))
    # One of the ten queries came up short.
    assert max(query(panels["Short answers", "{{outcome}}"])) == pytest.approx(0.1, rel=0.5)

    (variable,) = DASHBOARD["templating"]["list"]
    for expression in (variable["query"], *(rule["expr"] for rule in ALERTS)):
        for selector in re.findall(r"\b(?:variegate_\w+|up)(?:\{.*?\})?", expression):
            assert query(selector), selector
