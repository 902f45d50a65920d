"""Manifests: a Job and a Service for the bootstrap, and an indexed Job for the agents."""

import base64
import os
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from agent.errors import InputError
from coordinator_bootstrap.plan import Plan
from decagent.deploy.bundle import CONFIG_NAME, Bundle, bundle_of
from decagent.deploy.deployment import Deployment, job_name, require_security_decided
from decagent.deploy.image import BUILD_FOLDER, build_files, image_tag, packages_for
from decagent.deploy.rendering import quoted

Manifest = dict[str, Any]
_NAME = "kubernetes.yaml"
_PORT = 5550
_USER = 10001
# `kubectl apply` copies a ConfigMap, in base 64, into an annotation of at most 256 KiB.
_MOST_EMBEDDED = 180_000


def kubernetes_deployment(
    plan: Plan, config_path: Path, image: str | None, claim: str | None, extras: Sequence[str]
) -> Deployment:
    config, name = plan.config, job_name(config_path)
    require_security_decided(config)
    files, packages = build_files(), packages_for(plan, extras)
    image = image or image_tag(files, packages)
    bundle = bundle_of(config.changed({"runtime.bootstrap": f"{name}-bootstrap:{_PORT}"}))
    on_claim = _leave_data_on_claim(plan, bundle, claim)
    bootstrap_files = {**bundle.code, **bundle.graph, **({} if on_claim else bundle.data)}
    pods = _Pods(name, image, claim, config.security.is_on)
    manifests = [
        _config_map(name, "bootstrap", bundle, bootstrap_files),
        _config_map(name, "agent", bundle, bundle.code),
        _network_policy(name),
        _service(name),
        pods.bootstrap_job(),
        pods.agent_job(config.network.agents, config.runtime.restarts),
    ]
    text = "# Written by `decagent deploy kubernetes`.\n" + "---\n".join(
        "\n".join(_yaml(manifest)) + "\n" for manifest in manifests
    )

    build = ["docker", "build", "-t", image, BUILD_FOLDER]
    build += ["--build-arg", f"PACKAGES={' '.join(packages)}"] * bool(packages)
    steps = [f"{shlex.join(build)}  # then push it, or load it onto the nodes"]
    if config.security.is_on:
        keys = shlex.quote(str(config.base / config.security.secrets))
        steps.append(f"kubectl create secret generic {name}-keys --from-file={keys}")
    if on_claim:
        steps.append(f"# put the data on the claim {claim}, as {on_claim}")
    steps.append(f"kubectl apply -f {_NAME}")
    first = f"job-name={name}-agent,batch.kubernetes.io/job-completion-index=0"
    steps.append(f"kubectl logs --follow --tail=-1 -l {first}")
    warnings = [
        "Without --claim the summary is only in the log, and an agent that dies ends the run."
    ]
    advice = "\n  ".join(["In that folder:", *steps])
    return Deployment(_NAME, text, advice, [] if claim else warnings, files)


def _leave_data_on_claim(plan: Plan, bundle: Bundle, claim: str | None) -> str | None:
    """Where on the claim the data must be, if it cannot travel in a ConfigMap."""
    problem = plan.config.problem
    size = sum(path.stat().st_size for path in {**bundle.code, **bundle.graph}.values())
    if size > _MOST_EMBEDDED:
        raise InputError(f"The graph and code files take {size:,} bytes, too many for a ConfigMap.")
    if not problem.is_private:
        size += sum(path.stat().st_size for path in bundle.data.values())
        if size <= _MOST_EMBEDDED:
            return None
    if claim is None:
        why = "Each agent has its own file" if problem.is_private else "The data is large"
        raise InputError(f"{why}, so it needs a volume. Name a PersistentVolumeClaim with --claim.")
    parts = Path(os.path.normpath(problem.data)).parts
    place = "/".join(part for part in parts if part not in ("/", "..", "~"))
    bundle.document["problem"]["data"] = f"/work/{place}"
    return place


def _head(version: str, kind: str, name: str, role: str) -> Manifest:
    metadata = {"name": f"{name}-{role}", "labels": {"app": name}}
    return {"apiVersion": version, "kind": kind, "metadata": metadata}


def _config_map(name: str, role: str, bundle: Bundle, files: dict[str, Path]) -> Manifest:
    encoded = {key: base64.b64encode(path.read_bytes()).decode() for key, path in files.items()}
    content = {"data": {CONFIG_NAME: bundle.config_text}, "binaryData": encoded}
    return _head("v1", "ConfigMap", name, role) | content


def _network_policy(name: str) -> Manifest:
    ours = {"podSelector": {"matchLabels": {"app": name}}}
    spec = {**ours, "policyTypes": ["Ingress"], "ingress": [{"from": [ours]}]}
    return _head("networking.k8s.io/v1", "NetworkPolicy", name, "private") | {"spec": spec}


def _service(name: str) -> Manifest:
    spec = {"selector": {"app": name, "role": "bootstrap"}, "ports": [{"port": _PORT}]}
    return _head("v1", "Service", name, "bootstrap") | {"spec": spec}


def _from_field(variable: str, path: str) -> Manifest:
    return {"name": variable, "valueFrom": {"fieldRef": {"fieldPath": path}}}


class _Pods:
    def __init__(self, name: str, image: str, claim: str | None, secure: bool) -> None:
        self._name, self._image, self._claim, self._secure = name, image, claim, secure

    def bootstrap_job(self) -> Manifest:
        arguments = ["bootstrap", "--listen", "$(POD_IP)"]
        variables = [_from_field("POD_IP", "status.podIP")]
        template = self._template("bootstrap", arguments, variables, "bootstrap.secret")
        spec = {"backoffLimit": 0, "template": template}
        return _head("batch/v1", "Job", self._name, "bootstrap") | {"spec": spec}

    def agent_job(self, agents: int, restarts: int) -> Manifest:
        index = "metadata.annotations['batch.kubernetes.io/job-completion-index']"
        variables = [
            _from_field("JOB_COMPLETION_INDEX", index),
            _from_field("JOB_UID", "metadata.labels['batch.kubernetes.io/controller-uid']"),
        ]
        arguments = ["--out", "/work/runs/$(JOB_UID)"]
        secret = "agent-$(JOB_COMPLETION_INDEX).secret"
        ended = {"containerName": "agent", "operator": "In", "values": [1, 2, 3]}
        spec = {
            "completionMode": "Indexed",
            "completions": agents,
            "parallelism": agents,
            # A new pod can carry on only if the old one's state outlives it.
            "backoffLimitPerIndex": restarts if self._claim else 0,
            "podFailurePolicy": {"rules": [{"action": "FailIndex", "onExitCodes": ended}]},
            "template": self._template("agent", arguments, variables, secret),
        }
        return _head("batch/v1", "Job", self._name, "agent") | {"spec": spec}

    def _template(
        self, role: str, arguments: list[str], variables: list[Manifest], secret: str
    ) -> Manifest:
        claimed = {"persistentVolumeClaim": {"claimName": self._claim}}
        volumes: list[Manifest] = [
            {"name": "config", "configMap": {"name": f"{self._name}-{role}"}},
            {"name": "work", **(claimed if self._claim else {"emptyDir": {}})},
        ]
        mounts = [
            {"name": "config", "mountPath": "/config"},
            {"name": "work", "mountPath": "/work"},
        ]
        arguments = [*arguments, "--config", f"/config/{CONFIG_NAME}"]
        if self._secure:
            keys = {"secretName": f"{self._name}-keys", "defaultMode": 0o440}
            volumes.append({"name": "keys", "secret": keys})
            # Of all the keys in the Secret, a container sees only its own.
            mounts.append({"name": "keys", "mountPath": "/key.secret", "subPathExpr": secret})
            arguments += ["--key", "/key.secret"]
        container = {
            "name": role,
            "image": self._image,
            "args": arguments,
            "env": variables,
            "volumeMounts": mounts,
            "resources": {"requests": {"cpu": "100m", "memory": "128Mi"}},
            "securityContext": {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            },
        }
        spec = {
            "restartPolicy": "Never",
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "securityContext": {
                "runAsNonRoot": True,
                "runAsUser": _USER,
                "fsGroup": _USER,
                # Or each new pod would open the agents' state files to the group.
                "fsGroupChangePolicy": "OnRootMismatch",
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [container],
            "volumes": volumes,
        }
        return {"metadata": {"labels": {"app": self._name, "role": role}}, "spec": spec}


def _yaml(mapping: Manifest) -> Iterator[str]:
    """Block style for tables, JSON for the values in them."""
    for key, value in mapping.items():
        name = key if key.isalpha() and len(key) > 1 else quoted(key)
        if isinstance(value, dict) and value:
            yield f"{name}:"
            yield from (f"  {line}" for line in _yaml(value))
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield f"{name}:"
            for item in value:
                yield from (f"  {'  ' if at else '- '}{x}" for at, x in enumerate(_yaml(item)))
        elif isinstance(value, str) and value.endswith("\n"):
            yield f"{name}: |"
            yield from (f"  {line}".rstrip() for line in value.splitlines())
        else:
            yield f"{name}: {quoted(value)}"
