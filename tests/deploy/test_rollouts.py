"""The manifests and their scripts, against Kubernetes' own API server and controllers."""

import re
import shutil
import subprocess
from datetime import timedelta

import pytest
import yaml

from .control_plane import APPS, CORE, running_control_plane
from .harness import DEPLOY, started, wait_until

SHARDS = [f"variegate-shard-{part}-{replica}" for part in range(3) for replica in range(2)]
SERVERS = [*SHARDS, *(f"variegate-nats-{node}" for node in range(3))]
JUST_NOW = timedelta(hours=-1)
"""It stays recent, however slow the machine is."""
QUICK = {"POLL_SECONDS": "0.1"}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Deployed with the rolling updates that earlier manifests had, which an apply must undo."""
    with running_control_plane(tmp_path_factory.mktemp("cluster")) as cluster:
        earlier = list(yaml.safe_load_all(cluster.kubectl("kustomize", DEPLOY)))
        for resource in earlier:
            resource.get("spec", {}).pop("updateStrategy", None)
        cluster.kubectl("apply", "-f", "-", input=yaml.safe_dump_all(earlier))
        cluster.kubectl("apply", "-f", DEPLOY / "kubernetes/volumes.yaml")
        cluster.kubectl("apply", "-f", DEPLOY / "kubernetes/ownership.yaml", "--dry-run=server")
        wait_until(lambda: set(SERVERS) <= cluster.pods().keys(), 60, cluster.pods)
        yield cluster


def uids(cluster):
    return {name: pod["metadata"]["uid"] for name, pod in cluster.pods().items()}


def script(cluster, name, log):
    return started([DEPLOY / "kubernetes" / name], log, env=cluster.environment | QUICK)


def test_a_rollout_spares_the_last_ready_replica_and_the_majority(cluster, tmp_path):
    def replaced():
        return {name for name, uid in uids(cluster).items() if before.get(name, uid) != uid}

    def available():
        sets = cluster.items(f"{APPS}/statefulsets").values()
        return sum(each["status"].get("availableReplicas", 0) for each in sets)

    unready = {"variegate-shard-0-0", "variegate-nats-0"}
    for pod in SERVERS:
        cluster.report_running(pod, pod not in unready)
    wait_until(lambda: available() == 7, 60, available)
    before = uids(cluster)

    folder = shutil.copytree(DEPLOY, tmp_path / "deploy")
    image = folder / "kubernetes/common/kustomization.yaml"
    image.write_text(re.sub("newTag: .*", "newTag: next", image.read_text()))
    with (folder / "nats/nats.conf").open("a") as config:
        config.write("# Changed.\n")
    cluster.kubectl("apply", "-k", folder)

    log = tmp_path / "log"
    first = unready | {"variegate-shard-1-1", "variegate-shard-2-1"}
    with script(cluster, "roll.sh", log) as roll:

        def waits_for(*texts):
            wait_until(lambda: all(text in log.read_text() for text in texts), 60, log.read_text)

        wait_until(lambda: replaced() >= first, 60, log.read_text)
        waits_for("shard-0: 1 outdated, 1 of 2 available, variegate-shard-0-0 is unready")
        assert replaced() == first

        # A node that is unready for a moment, as in an election, stays too.
        cluster.report_running("variegate-nats-1", False, JUST_NOW)
        waits_for("variegate-nats-1 is unready")
        assert replaced() == first
        cluster.report_running("variegate-nats-1", True)

        # Ready, but not yet for minReadySeconds.
        for pod in first:
            cluster.report_running(pod, True, JUST_NOW)
        waits_for("shard-1: 1 outdated, 1 of 2 available\n", "nats: 2 outdated, 2 of 3 available\n")
        assert replaced() == first and roll.poll() is None

        def play_kubelet():
            starting = [
                n for n, pod in cluster.pods().items() if pod["status"]["phase"] == "Pending"
            ]
            owners = [name.rpartition("-")[0] for name in starting]
            assert len(owners) == len(set(owners)), f"down together: {starting}"
            for pod in starting:
                cluster.report_running(pod, True)
            return roll.poll() is not None

        for pod in first:
            cluster.report_running(pod, True)
        wait_until(play_kubelet, 60, log.read_text)
    assert roll.returncode == 0, log.read_text()
    assert replaced() == set(SERVERS)
    pods = cluster.pods()
    assert all(pods[pod]["spec"]["containers"][0]["image"].endswith(":next") for pod in SHARDS)


def test_an_unready_pod_is_still_scraped_and_fails_a_rollout(cluster):
    pod = "variegate-shard-0-0"
    cluster.report_running(pod, False)
    config = yaml.safe_load((DEPLOY / "prometheus/kubernetes.yml").read_text())
    (name,) = config["scrape_configs"][0]["dns_sd_configs"][0]["names"]

    def in_dns():
        selector = f"labelSelector=kubernetes.io/service-name={name}"
        slices = cluster.items(f"/apis/discovery.k8s.io/v1/endpointslices?{selector}").values()
        # An endpoint whose pod is unready is not serving, and DNS lists those that are ready.
        return [
            endpoint["targetRef"]["name"]
            for each in slices
            for endpoint in each["endpoints"] or []
            if endpoint["conditions"]["ready"] and not endpoint["conditions"]["serving"]
        ]

    wait_until(lambda: pod in in_dns(), 60, in_dns)
    environment = cluster.environment | {"TIMEOUT_SECONDS": "0"}
    done = subprocess.run(
        [DEPLOY / "kubernetes/roll.sh"], env=environment, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 1 and f"{pod} is " in done.stderr, done.stderr


@pytest.mark.parametrize(("phase", "code"), [("Failed", 1), ("Succeeded", 0)])
def test_the_wait_for_a_build_ends_with_the_build(cluster, tmp_path, phase, code):
    def play_kubelet():
        for name, pod in cluster.pods().items():
            if "build" in name and name not in earlier and pod["status"]["phase"] == "Pending":
                # Long ago, so that the Job's wait before a retry is over.
                ended = {"exitCode": code, "finishedAt": "2020-01-01T00:00:00Z"}
                container = {"name": "build", "state": {"terminated": ended}}
                if phase == "Succeeded" or name.startswith("variegate-build-1-"):
                    cluster.report(name, phase=phase, containerStatuses=[container])
        return build.poll() is not None

    earlier, log = cluster.pods(), tmp_path / "log"
    with script(cluster, "build.sh", log) as build:
        wait_until(play_kubelet, 90, log.read_text)
    assert build.returncode == code
    assert log.read_text().endswith("failed.\n" if code else "complete.\n"), log.read_text()


def test_deleting_the_deployment_keeps_every_volume(cluster):
    """Last, as it empties the cluster."""

    def claims():
        found = cluster.items(f"{CORE}/persistentvolumeclaims")
        return {name for name, each in found.items() if "deletionTimestamp" not in each["metadata"]}

    for folder in (DEPLOY, DEPLOY / "kubernetes/build"):
        cluster.kubectl("delete", "-k", folder, "--ignore-not-found", "--wait=false")
    wait_until(lambda: not set(SERVERS) & cluster.pods().keys(), 60, cluster.pods)
    assert claims() == {"variegate-source", "variegate-built", *(f"data-{pod}" for pod in SERVERS)}
