"""Kubernetes' API server and controllers on loopback. With no node, the tests play the kubelet."""

import json
import os
import secrets
import ssl
import urllib.request
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from .harness import free_addresses, run, started, tool, wait_until

SOURCE = "conda-forge's kubernetes-server, kubernetes-client and etcd"
CORE, APPS = "/api/v1/namespaces/default", "/apis/apps/v1/namespaces/default"


class ControlPlane:
    def __init__(self, address, token, authority, environment):
        self._address, self._token, self._authority = address, token, authority
        self.environment = environment
        """In it, `kubectl` knows of this cluster alone."""

    def kubectl(self, *words, **options):
        return run("kubectl", *words, env=self.environment, **options)

    def call(self, path, patch=None):
        request = urllib.request.Request(
            f"https://{self._address}{path}",
            patch and json.dumps(patch).encode(),
            {
                "Authorization": f"Bearer {self._token}",
                "Content-Type": "application/merge-patch+json",
            },
            method="PATCH" if patch else "GET",
        )
        context = ssl.create_default_context(cafile=self._authority)
        with urllib.request.urlopen(request, timeout=30, context=context) as answer:
            return answer.read()

    def items(self, path):
        return {each["metadata"]["name"]: each for each in json.loads(self.call(path))["items"]}

    def is_up(self):
        try:
            return self.call("/readyz") == b"ok" and self.call("/api/v1/namespaces/default")
        except OSError:
            return False

    def pods(self):
        return self.items(f"{CORE}/pods")

    def report(self, pod, **status):
        self.call(f"{CORE}/pods/{pod}/status", {"status": status})

    def report_running(self, pod, ready, since=timedelta(hours=1)):
        condition = {
            "type": "Ready",
            "status": str(ready),
            "lastTransitionTime": f"{datetime.now(UTC) - since:%Y-%m-%dT%H:%M:%SZ}",
        }
        # An address for documentation: nothing connects to it.
        self.report(pod, phase="Running", conditions=[condition], podIP="192.0.2.1")


@contextmanager
def running_control_plane(folder):
    etcd, api_server, manager = (
        tool(name, SOURCE) for name in ("etcd", "kube-apiserver", "kube-controller-manager")
    )
    store, peer, address = free_addresses(3)
    token, authority = secrets.token_hex(), folder / "apiserver.crt"
    (folder / "tokens").write_text(f"{token},test,test,system:masters\n")
    (folder / "key").write_bytes(
        ec.generate_private_key(ec.SECP256R1()).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.TraditionalOpenSSL,
            serialization.NoEncryption(),
        )
    )
    cluster = {"server": f"https://{address}", "certificate-authority": str(authority)}
    config = {
        "current-context": "test",
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": token}}],
    }
    (folder / "config").write_text(json.dumps(config))
    # The server's own kubectl, since one of another version is not supported.
    path = os.pathsep.join([str(Path(api_server).parent), os.environ["PATH"]])
    environment = {"PATH": path, "HOME": str(folder), "KUBECONFIG": str(folder / "config")}
    plane = ControlPlane(address, token, authority, environment)

    with ExitStack() as stack:

        def start(program, *flags):
            log = folder / f"{Path(program).name}.log"
            process = stack.enter_context(started([program, *flags], log, env=environment))
            return process, log

        start(
            etcd,
            *(f"--data-dir={folder / 'etcd'}", f"--listen-peer-urls=http://{peer}"),
            *(f"--listen-client-urls=http://{store}", f"--advertise-client-urls=http://{store}"),
        )
        process, log = start(
            api_server,
            *(f"--etcd-servers=http://{store}", f"--cert-dir={folder}"),
            *("--bind-address=127.0.0.1", f"--secure-port={address.partition(':')[2]}"),
            *("--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none"),
            *(f"--token-auth-file={folder / 'tokens'}", "--authorization-mode=RBAC"),
            *("--service-account-issuer=test", f"--service-account-key-file={folder / 'key'}"),
            f"--service-account-signing-key-file={folder / 'key'}",
            "--disable-admission-plugins=ServiceAccount",
        )
        wait_until(lambda: process.poll() is not None or plane.is_up(), 120, log.read_text)
        assert process.poll() is None, log.read_text()
        start(
            manager,
            *(f"--kubeconfig={folder / 'config'}", "--secure-port=0", "--leader-elect=false"),
            "--controllers=statefulset,job,disruption,endpointslice,garbagecollector",
            *("--kube-api-qps=500", "--kube-api-burst=500"),
        )
        yield plane
