"""The manifests are rendered, and their commands are run. test_rollouts.py applies them."""

import base64
import functools
import re
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml
from click.testing import CliRunner

from variegate.cli.main import main
from variegate.core import Index
from variegate.server.replication.settings import LogSettings

from . import dockerfile
from .harness import DEPLOY, run, syncs_always, tool, with_envoy

BUILD = DEPLOY / "kubernetes/build"


@functools.cache
def rendered(folder=DEPLOY):
    return list(yaml.safe_load_all(run(tool("kubectl"), "kustomize", folder)))


def named(*kinds, folder=DEPLOY):
    return {each["metadata"]["name"]: each for each in rendered(folder) if each["kind"] in kinds}


def pod(workload):
    return workload["spec"]["template"]["spec"]


def shards():
    return {name: each for name, each in named("StatefulSet").items() if "shard" in name}


def selected(labels, folder=DEPLOY):
    return [
        workload
        for workload in named("Job", "StatefulSet", "Deployment", folder=folder).values()
        if labels.items() <= workload["spec"]["template"]["metadata"]["labels"].items()
    ]


def launch(workload, container, completion=0, folder=DEPLOY):
    """A container's words and variables, as the kubelet would make them."""
    labels = workload["spec"]["template"]["metadata"]["labels"]
    fields = {f"metadata.labels['{name}']": value for name, value in labels.items()}
    fields["metadata.annotations['batch.kubernetes.io/job-completion-index']"] = str(completion)
    fields["metadata.name"] = f"{workload['metadata']['name']}-0"
    maps = {name: each["data"] for name, each in named("ConfigMap", folder=folder).items()}
    variables = dockerfile.variables()
    del variables["PATH"]
    for source in container.get("envFrom", []):
        variables |= maps[source["configMapRef"]["name"]]
    for variable in container.get("env", []):
        match variable["valueFrom"]:
            case {"configMapKeyRef": {"name": name, "key": key}}:
                value = maps[name][key]
            case {"resourceFieldRef": {"resource": "requests.cpu"}}:
                value = str(container["resources"]["requests"]["cpu"])
            case source:
                value = fields[source["fieldRef"]["fieldPath"]]
        variables[variable["name"]] = value
    words = container.get("command", []) + container.get("args", [])
    return [re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], w) for w in words], variables


def flags(workload, folder=DEPLOY, moved=lambda word: word):
    """What the real command line makes of a workload's first container."""
    (name, *words), variables = launch(workload, pod(workload)["containers"][0], folder=folder)
    words = list(map(moved, words))
    with CliRunner().isolation(env=variables):
        return main.get_command(None, name).make_context(name, words).params


def test_every_container_is_confined_and_has_resources():
    for workload in selected({}) + selected({}, BUILD):
        spec = pod(workload)
        assert spec["securityContext"]["runAsNonRoot"]
        assert spec["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert spec["enableServiceLinks"] is spec["automountServiceAccountToken"] is False
        claims = workload["spec"].get("volumeClaimTemplates", [])
        volumes = {each["name"] for each in spec["volumes"] + [c["metadata"] for c in claims]}
        for container in spec["containers"] + spec.get("initContainers", []):
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            }
            assert container["resources"]["requests"].keys() == {"cpu", "memory"}
            assert "memory" in container["resources"]["limits"]
            assert {mount["name"] for mount in container["volumeMounts"]} <= volumes


def test_each_service_and_budget_selects_its_workload():
    for name, service in named("Service").items():
        workloads = selected(service["spec"]["selector"])
        assert len(workloads) == (3 if name == "variegate-shard-metrics" else 1)
        offered = {port["containerPort"] for port in pod(workloads[0])["containers"][0]["ports"]}
        assert {port["port"] for port in service["spec"]["ports"]} <= offered
    budgets = named("PodDisruptionBudget")
    assert budgets.keys() == named("StatefulSet", "Deployment").keys()
    for name, budget in budgets.items():
        (workload,) = selected(budget["spec"]["selector"]["matchLabels"])
        assert workload["metadata"]["name"] == name
    (scaler,) = named("HorizontalPodAutoscaler").values()
    router = named("Deployment")[scaler["spec"]["scaleTargetRef"]["name"]]
    assert "replicas" not in router["spec"], "each apply would undo the autoscaler's work"


def test_servers_listen_where_they_are_probed_and_have_time_to_drain():
    for workload in (*shards().values(), named("Deployment")["variegate-router"]):
        given, (container,) = flags(workload), pod(workload)["containers"]
        for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
            assert given["listen"] == f"0.0.0.0:{container[probe]['grpc']['port']}"
        grace = pod(workload)["terminationGracePeriodSeconds"]
        assert given["drain_delay"] + given["drain_timeout"] < grace


@pytest.mark.parametrize("folder", [DEPLOY, DEPLOY / "kubernetes"], ids=["envoy", "direct"])
def test_the_router_is_given_every_replica_of_every_part(folder):
    given = flags(named("Deployment", folder=folder)["variegate-router"])
    services = named("Service", folder=folder)
    parts = []
    for address in given["shard"]:
        service = services[address.removesuffix(":50051")]["spec"]
        (shard,) = selected(service["selector"], folder)
        assert service["clusterIP"] == "None"
        assert shard["spec"]["replicas"] > 1
        parts.append(int(service["selector"]["variegate/part"]))
    assert parts == list(
        range(named("Job", folder=BUILD)["variegate-build"]["spec"]["completions"])
    )
    assert (given["search_proxy"] is not None) == (folder == DEPLOY)
    assert given["max_connection_age"] > 0, "or clients would never find a new router"


def test_no_apply_of_the_servers_starts_a_build_or_changes_a_job():
    assert not named("Job")
    assert {each["kind"] for each in rendered(BUILD)} == {"Job", "ConfigMap"}
    images = {pod(each)["containers"][0]["image"] for each in selected({}, BUILD)}
    assert images == {pod(each)["containers"][0]["image"] for each in shards().values()}


def test_the_built_volume_is_given_to_the_user_who_builds():
    ownership = pod(yaml.safe_load((DEPLOY / "kubernetes/ownership.yaml").read_text()))
    build = pod(named("Job", folder=BUILD)["variegate-build"])
    (container,), user = ownership["containers"], build["securityContext"]
    owner = f"{user['runAsUser']}:{user['runAsGroup']}"
    assert container["command"] == ["chown", owner, container["volumeMounts"][0]["mountPath"]]
    assert ownership["volumes"][0] in build["volumes"]


def test_routers_that_take_writes_share_the_shards_log(tmp_path):
    folder = shutil.copytree(DEPLOY, tmp_path / "deploy")
    settings = folder / "kubernetes/kustomization.yaml"
    settings.write_text(settings.read_text().replace("# - writes", "- writes"))
    (tmp_path / "token").write_text("secret")
    router = named("Deployment", folder=folder)["variegate-router"]
    given = flags(router, folder, lambda word: word.replace("/token/", f"{tmp_path}/"))
    assert given["allow_writes"] and given["write_token_file"]
    assert {flags(shard)["log"] for shard in shards().values()} == {given["log"]}
    nats = named("StatefulSet")["variegate-nats"]["spec"]
    nodes = [f"variegate-nats-{n}.{nats['serviceName']}" for n in range(nats["replicas"])]
    assert LogSettings.of(given["log"]).servers == tuple(f"nats://{n}:4222" for n in nodes)


def test_nats_starts_from_its_command_line_and_syncs_every_write(tmp_path):
    nats = named("StatefulSet")["variegate-nats"]
    (container,), (volume,) = pod(nats)["containers"], pod(nats)["volumes"]
    for name, text in named("ConfigMap")[volume["configMap"]["name"]]["data"].items():
        (tmp_path / name).write_text(text)
    words = [word.replace("/etc/nats", str(tmp_path)) for word in launch(nats, container)[0]]
    assert syncs_always(words, tmp_path)


def test_envoy_and_the_services_agree():
    config = yaml.safe_load((DEPLOY / "envoy/envoy.yaml").read_text())["static_resources"]
    services = {name: service["spec"] for name, service in named("Service").items()}
    hosts = {}
    for cluster in config["clusters"]:
        (endpoint,) = cluster["load_assignment"]["endpoints"][0]["lb_endpoints"]
        place = endpoint["endpoint"]["address"]["socket_address"]
        hosts[cluster["name"]] = service = services[place["address"]]
        assert (service["clusterIP"], service["ports"][0]["port"]) == ("None", place["port_value"])
    for part in range(len(shards())):
        assert hosts[f"shard-{part}"]["selector"]["variegate/part"] == str(part)

    ports = {e["name"]: e["address"]["socket_address"]["port_value"] for e in config["listeners"]}
    host, port = flags(named("Deployment")["variegate-router"])["search_proxy"].split(":")
    assert services[host]["ports"][0]["port"] == int(port) == ports["shards"]
    assert services["variegate"]["ports"][0]["port"] == ports["clients"]


def test_prometheus_looks_up_services_that_keep_unready_pods():
    for job in yaml.safe_load((DEPLOY / "prometheus/kubernetes.yml").read_text())["scrape_configs"]:
        (lookup,) = job["dns_sd_configs"]
        service = named("Service")[lookup["names"][0]]["spec"]
        assert service["clusterIP"] == "None" and service["publishNotReadyAddresses"]
        assert service["ports"][0]["port"] == lookup["port"]


def test_envoy_accepts_its_command_line(tmp_path):
    spec = pod(named("Deployment")["variegate-envoy"])
    (container,), (volume,) = spec["containers"], spec["volumes"]
    files = named("ConfigMap")[volume["configMap"]["name"]]
    for name, text in files["data"].items():
        (tmp_path / name).write_text(text)
    for name, text in files["binaryData"].items():
        (tmp_path / name).write_bytes(base64.b64decode(text))
    mount = container["volumeMounts"][0]["mountPath"]
    words = [
        word.replace(mount, str(tmp_path)) for word in container["command"] + container["args"]
    ]
    variables = {each["name"]: each["value"] for each in container["env"]}
    run(*words, "--mode", "validate", env=with_envoy(variables))
    port = named("Service")["variegate"]["spec"]["ports"][1]["port"]
    assert variables == {"HTTP_LISTEN": f"0.0.0.0:{port}"}


def test_the_job_builds_the_parts_and_each_replica_gets_its_own(tmp_path):
    def mounted(words):
        return [re.sub(r"(?<![\w/])/(source|built|data)/", rf"{tmp_path}/\1/", w) for w in words]

    job = named("Job", folder=BUILD)["variegate-build"]
    vectors = np.random.default_rng(0).standard_normal((300, 8), dtype=np.float32)
    table = pa.table({"vector": list(vectors), "seller": np.arange(300) % 7})
    (tmp_path / "source").mkdir()
    pq.write_table(table, tmp_path / "source/catalog.parquet")
    for completion in range(job["spec"]["completions"]):
        words, variables = launch(job, pod(job)["containers"][0], completion, BUILD)
        result = CliRunner().invoke(main, mounted(words), env=variables)
        assert result.exit_code == 0, result.output

    ids = []
    for name, shard in shards().items():
        (tmp_path / "data/copying").mkdir(parents=True)  # As after a copy that was cut off.
        words, variables = launch(shard, pod(shard)["initContainers"][0])
        run(*mounted(words), env=variables)
        folder = tmp_path / flags(shard)["folder"].relative_to("/")
        index = Index.load(folder)
        ids += list(index.search(vectors[0], k=300, exact=True).ids)
        assert len(index.search(vectors[0], k=300, color="seller").ids) == 7

        (folder / "written").touch()
        run(*mounted(words), env=variables)
        assert (folder / "written").exists(), "a restart must keep the replica's writes"
        (tmp_path / "data").rename(tmp_path / name)
    assert sorted(ids) == list(range(300))
