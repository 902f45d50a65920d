"""What `decagent deploy` writes, checked without the orchestrators."""

import base64
import json
import tomllib

import pytest
import yaml

from coordinator_bootstrap.config import load_config
from coordinator_bootstrap.config.jobs import fingerprint
from coordinator_bootstrap.plan import make_plan
from decagent.deploy.compose import compose_deployment
from decagent.deploy.container.prepare import prepare
from decagent.deploy.container.volume import PREPARE, Volume
from decagent.deploy.rendering import TEMPLATES
from tests.decagent.deploy.base_image import requirements
from tests.decagent.deploy.support import write_largest_embedded_data
from tests.support import ROOT, write_config

ROWS = "a,y\n" + "".join(f"{row},{row % 3}\n" for row in range(12))
LOSS = """
from agent.objectives.least_squares import LeastSquares
class Mine(LeastSquares): pass
"""


@pytest.fixture
def scattered(tmp_path):
    """A config whose files lie above it, beside it and at an absolute path."""
    for folder in ("work/sub", "far"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "far/my $rows.csv").write_text(ROWS)
    (tmp_path / "work/my $rows.csv").write_text("source,target\n0,1\n1,2\n")
    (tmp_path / "work/sub/loss.py").write_text(LOSS)
    keys = {
        "network.agents": 3,
        "network.edges": "../my $rows.csv",
        "problem.data": tmp_path / "far/my $rows.csv",
        "problem.objective": "loss.py:Mine",
    }
    return write_config(tmp_path / "work/sub", keys)


def assert_same_problem(config_path, original):
    found, wanted = (make_plan(load_config(path)) for path in (config_path, original))
    assert list(found.network.graph.edges) == list(wanted.network.graph.edges)
    for ours, theirs in zip(found.all_shards(), wanted.all_shards(), strict=True):
        assert (ours.features == theirs.features).all()


def test_the_committed_compose_file_is_the_commands_output():
    path = ROOT / "examples/compose.toml"
    written = compose_deployment(make_plan(load_config(path)), path, ROOT, (), ())
    assert written.text == (ROOT / "docker-compose.yml").read_text()
    assert not written.warnings


def test_the_dockerfile_keeps_up_with_the_package():
    assert (ROOT / "Dockerfile").read_text() == (TEMPLATES / "Dockerfile").read_text()
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert requirements() == [name for name in needed if not name.startswith("matplotlib")]


def test_compose_mounts_all_that_the_config_names(decagent, tmp_path, scattered):
    out = scattered.parent
    assert decagent("deploy", "compose", scattered, "--out", out).code == 0
    services = yaml.safe_load((out / "docker-compose.yml").read_text())["services"]
    assert [name for name in services if "agent" in name] == ["agent-0", "agent-1", "agent-2"]
    mounts = {mount["source"]: mount["target"] for mount in services["prepare"]["volumes"][1:]}
    far = f"{tmp_path}/far/my $$rows.csv"
    assert mounts == {"..": "/project", far: far}
    assert services["prepare"]["working_dir"] == "/project/sub"
    assert services["observer"]["ports"][0].startswith("127.0.0.1:")
    assert (out / "decagent-image/decagent/deploy/container/__main__.py").exists()


def test_compose_warns_of_a_graph_that_overflows_the_neighbour_table(decagent, tmp_path):
    write_config(tmp_path, {"network.agents": 33, "network.topology": "complete"})
    done = decagent("deploy", "compose", "--set", "runtime.restarts=0")
    assert done.code == 0 and "gc_thresh3" in done.err
    assert "on-failure" not in (tmp_path / "docker-compose.yml").read_text()
    assert "--force" in decagent("deploy", "compose").err


def test_prepare_carries_the_files_into_the_volume(tmp_path, scattered):
    volume = Volume(tmp_path / "volume")
    volume.root.mkdir()
    environment = {"DECAGENT_CONFIG": str(scattered), "DECAGENT_SET": "algorithm.name=extra"}
    prepare(volume, 3, environment)
    assert volume.exit_status(PREPARE) is None
    assert volume.config().algorithm.name == "extra"
    assert_same_problem(volume.config_path, scattered)

    for services, more, message in [
        (2, {}, "deploy compose"),
        (3, {"DECAGENT_SET": "a='"}, "DECAGENT_SET"),
        (3, {"DECAGENT_RESUME": "1"}, "no interrupted run"),
    ]:
        prepare(volume, services, environment | more)
        code, said = volume.exit_status(PREPARE)
        assert (code, message in said) == (2, True), said


def test_prepare_carries_own_shards_and_leaves_a_live_run_alone(tmp_path):
    for agent in range(2):
        (tmp_path / f"site{agent:02}").mkdir()
        (tmp_path / f"site{agent:02}/rows.csv").write_text(ROWS + f"{agent},1\n")
    path = write_config(tmp_path, {"network.agents": 2, "problem.data": "site{id:02}/rows.csv"})
    volume = Volume(tmp_path / "volume")
    volume.root.mkdir()
    prepare(volume, 2, {"DECAGENT_CONFIG": str(path)})
    assert_same_problem(volume.config_path, path)
    (volume.out / "state").touch()
    volume.mark_running("agent-1")
    prepare(volume, 2, {"DECAGENT_CONFIG": str(path)})
    assert (volume.out / "state").exists()


@pytest.mark.parametrize("orchestrator", ["kubernetes", "slurm"])
def test_a_cluster_needs_keys_or_an_explicit_no(decagent, tmp_path, orchestrator):
    write_config(tmp_path)
    done = decagent("deploy", orchestrator)
    assert done.code == 2 and "init --hosts" in done.err
    assert decagent("deploy", orchestrator, "--set", "security.mode=off").code == 0


def test_kubernetes_files_pass_the_schemas_and_carry_the_problem(decagent, tmp_path, scattered):
    validator = pytest.importorskip("kubernetes_validate")
    decagent("init", scattered, "--hosts")
    assert decagent("deploy", "kubernetes", scattered, "--claim", "shared").code == 0
    text = (tmp_path / "kubernetes.yaml").read_text()
    manifests = list(yaml.safe_load_all(text))
    for manifest in manifests:
        validator.validate(manifest, "1.33", strict=True)
    manifests[-1]["spec"]["completionsMode"] = "Indexed"
    with pytest.raises(validator.ValidationError):
        validator.validate(manifests[-1], "1.33", strict=True)

    secrets = list(scattered.parent.glob("keys/*.secret"))
    assert len(secrets) == 4
    for secret in secrets:
        assert secret.read_text().split()[-1] not in text
    for role, config_map in zip(("bootstrap", "agent"), manifests, strict=False):
        (tmp_path / role).mkdir()
        (tmp_path / role / "net.toml").write_text(config_map["data"]["net.toml"])
        for name, content in config_map["binaryData"].items():
            (tmp_path / role / name).write_bytes(base64.b64decode(content))
    assert_same_problem(tmp_path / "bootstrap/net.toml", scattered)
    assert sorted(manifests[1]["binaryData"]) == ["loss.py"]
    theirs, ours = (load_config(tmp_path / role / "net.toml") for role in ("bootstrap", "agent"))
    assert fingerprint(ours) == fingerprint(theirs)
    assert ours.security == load_config(scattered).security


def test_kubernetes_wants_a_volume_for_own_shards(decagent, tmp_path):
    write_config(tmp_path, {"problem.data": "shards/{id}.csv", "security.mode": "off"})
    assert "--claim" in decagent("deploy", "kubernetes").err
    assert "as shards/{id}.csv" in decagent("deploy", "kubernetes", "--claim", "data").out
    assert "/work/shards/{id}.csv" in (tmp_path / "kubernetes.yaml").read_text()


def manifests_in(folder):
    return list(yaml.safe_load_all((folder / "kubernetes.yaml").read_text()))


@pytest.mark.parametrize(
    ("keys", "written", "is_warned"),
    [
        ({}, 350 + 160 + 120, False),  # a lost node, the fifth back-off, and a start
        ({"runtime.restarts": 1000}, 350 + 600 + 120, False),
        ({"runtime.peer_timeout": 4000}, 4000, False),
        ({"runtime.peer_timeout": 45}, 45, True),
    ],
)
def test_agents_wait_for_as_long_as_kubernetes_takes(decagent, tmp_path, keys, written, is_warned):
    write_config(tmp_path, {"security.mode": "off"} | keys)
    done = decagent("deploy", "kubernetes", "--claim", "shared")
    config = tomllib.loads(manifests_in(tmp_path)[1]["data"]["net.toml"])
    assert config["runtime"]["peer_timeout"] == written
    assert ("runtime.peer_timeout" in done.err) == is_warned


@pytest.mark.slow
def test_the_config_and_its_keys_count_towards_a_config_maps_size(decagent, tmp_path):
    write_largest_embedded_data(decagent, tmp_path)
    assert 250_000 < len(json.dumps(manifests_in(tmp_path)[0])) < 262_144


def test_a_config_too_large_for_a_config_map_is_refused(decagent, tmp_path):
    (tmp_path / "loss.py").write_text(LOSS + "#" * 200_000)
    write_config(tmp_path, {"problem.objective": "loss.py:Mine", "security.mode": "off"})
    done = decagent("deploy", "kubernetes", "--claim", "shared")
    assert done.code == 2 and "262,144" in done.err
    assert not (tmp_path / "kubernetes.yaml").exists()
