"""A real Kubernetes of one node, inside namespaces that have no route to anything else."""

import contextlib
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.decagent.deploy.base_image import TOOLS, docker
from tests.support import ENVIRONMENT, wait_until
from tests.support.namespaces import private_network

PATH = f"{TOOLS / 'kubernetes/bin'}:{os.environ['PATH']}:{TOOLS / 'kubernetes/lib/cni'}"
PROGRAMS = ["kube-apiserver", "kubelet", "kubectl", "etcd", "coredns", "host-local", "containerd"]
CGROUPS = Path("/sys/fs/cgroup")
# Like most ReadWriteMany volumes it is root's, and fsGroup is not applied to it.
CLAIM = """
apiVersion: v1
kind: PersistentVolume
metadata: {name: shared}
spec: {capacity: {storage: 1Gi}, accessModes: [ReadWriteMany], hostPath: {path: "%s"}}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: shared}
spec: {accessModes: [ReadWriteMany], resources: {requests: {storage: 1Gi}}}
"""


class Cluster:
    def __init__(self, host, folder):
        self.host, self.claim = host, folder / "claim"
        self.environment = {**ENVIRONMENT, "PATH": PATH, "KUBECONFIG": str(folder / "kubeconfig")}
        self.environment["KUBECACHEDIR"] = str(folder / "cache")
        self.environment["no_proxy"] = self.environment["NO_PROXY"] = "*"

    def kubectl(self, *arguments, **options):
        return self.host.run("kubectl", *arguments, env=self.environment, **options)

    def get(self, *arguments):
        return json.loads(self.kubectl("get", "--output=json", *arguments))


def require_programs():
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=PATH)]:
        pytest.skip(f"no {', '.join(missing)}: run `.ci/install-orchestrators kubernetes`")


@contextlib.contextmanager
def one_node_cluster(folder, image):
    """A cluster whose node has `image`, and which has a ReadWriteMany claim named shared."""
    name = f"decagenttest{os.urandom(4).hex()}"
    _save_images(folder / "images.tar", image, sandbox=f"{name}:sandbox")
    with private_network() as network, _cgroup(name), (folder / "log").open("w") as log:
        cluster = Cluster(network.add_namespace(), folder)
        # Not `ip netns exec`, which hides the cgroups.
        enter = ["nsenter", f"--net=/run/netns/{cluster.host.namespace}"]
        unshare = ["unshare", "--pid", "--mount-proc", "--uts", "--ipc", "--kill-child"]
        node = subprocess.Popen(
            [*enter, *unshare, "bash", Path(__file__).with_name("one_node_kubernetes.sh")],
            cwd=folder,
            env=cluster.environment | {"SANDBOX_IMAGE": f"{name}:sandbox", "CGROUP": name},
            stdout=log,
            stderr=log,
        )
        try:
            wait_until(lambda: (folder / "ready").exists() or node.poll() is not None, 600)
            assert node.poll() is None, f"the node stopped; its logs are in {folder}"
            cluster.claim.mkdir(mode=0o755)
            cluster.kubectl("apply", "-f", "-", input=CLAIM % cluster.claim)
            yield cluster
        finally:
            node.kill()  # and with it, everything in its pid namespace
            node.wait()


def _save_images(path, image, sandbox):
    """No pause image can be pulled, so one that only sleeps holds each pod's namespaces."""
    recipe = f'FROM {image}\nENTRYPOINT ["sleep", "infinity"]\n'
    docker("build", "--tag", sandbox, "-", input=recipe)
    try:
        docker("save", "--output", path, image, sandbox)
    finally:
        docker("rmi", "--no-prune", sandbox)


@contextlib.contextmanager
def _cgroup(name):
    is_unified = (CGROUPS / "cgroup.controllers").exists()
    roots = [CGROUPS / name] if is_unified else [path / name for path in CGROUPS.iterdir()]
    for root in roots:
        root.mkdir(exist_ok=True)

    def is_removed():
        for root in roots:
            for folder, _, _ in os.walk(root, topdown=False):
                with contextlib.suppress(OSError):  # until its last process has gone
                    Path(folder).rmdir()
        return not any(root.exists() for root in roots)

    try:
        yield
    finally:
        wait_until(is_removed)
