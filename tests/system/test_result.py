"""What `decagent run` prints and writes, checked against a computation of our own."""

import numpy as np
import pytest

from tests.support import command, read_result, solution_of, write_config

AGENTS, L2 = 5, 0.5


@pytest.fixture(scope="module")
def table():
    chance = np.random.default_rng(1)
    features = chance.normal(size=(43, 3)) * [1, 100, 0.01] + [5, -300, 0]
    return features, features @ [2, 0.03, 50] + 7 + chance.normal(size=43)


@pytest.fixture(scope="module")
def run(tmp_path_factory, table):
    folder = tmp_path_factory.mktemp("result")
    np.savetxt(folder / "rows.csv", np.c_[*table], "%.17g", ",", header="a,b,c,y", comments="")
    keys = {
        "network.agents": AGENTS,
        "problem.data": "rows.csv",
        "problem.l2": L2,
        "algorithm.name": "extra",
    }
    # From elsewhere: the data's path is relative to the config, and --out to the working folder.
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    done = command("run", write_config(folder, keys), "--out", "out", cwd=elsewhere)
    assert done.returncode == 0, done.stderr
    return done, read_result(elsewhere / "out")


def test_converged_is_true_of_the_whole_data_in_its_own_units(run, table):
    result = run[1]
    design, x = np.c_[table[0], np.ones(43)], solution_of(result)
    residual, penalized = design @ x - table[1], x * [1, 1, 1, 0]
    gradient = residual @ design + L2 * penalized
    relative = np.linalg.norm(gradient) / np.linalg.norm(table[1] @ design)
    assert result["status"] == "converged"
    assert relative <= 1e-8
    assert result["gradient_norm"] == pytest.approx(relative, abs=1e-13)
    assert result["disagreement"] <= 1e-8
    assert result["objective"] == pytest.approx((residual @ residual + L2 * penalized @ x) / 2)


def test_it_names_the_features_the_settings_and_the_agents(run):
    result = run[1]
    assert (result["format"], result["algorithm"]) == (1, "extra")
    assert result["features"] == ["a", "b", "c"]
    assert result["settings"]["step"] > 0
    assert [agent["id"] for agent in result["agents"]] == list(range(AGENTS))
    assert [agent["rows"] for agent in result["agents"]] == [9, 9, 9, 8, 8]
    assert 0 < result["seconds"]["solve"] < result["seconds"]["total"]
    assert 0 < result["latency"]["p50"] <= result["latency"]["p99"] <= result["latency"]["max"]


def test_traffic_is_exactly_one_vector_a_link_and_round(run):
    traffic, sent = run[1]["traffic"], 2 * AGENTS * run[1]["iterations"]
    algorithm = traffic["algorithm"]
    assert algorithm["messages"] == algorithm["vectors"] == sent
    assert algorithm["transmissions"] == algorithm["gradient_evaluations"] == sent // 2
    assert algorithm["payload_bytes"] == sent * 4 * 8
    assert algorithm["wire_bytes"] == sent * (4 * 8 + 12 + 2)
    classes = ("algorithm", "control", "bootstrap", "telemetry")
    assert traffic["total"]["wire_bytes"] == sum(traffic[name]["wire_bytes"] for name in classes)
    assert traffic["telemetry"]["wire_bytes"] == 0


def test_agents_talk_to_neighbours_only(run):
    assert {(link["from"] - link["to"]) % AGENTS for link in run[1]["links"]} == {1, AGENTS - 1}


def test_the_summary_has_the_solution_the_bytes_and_the_latency(run):
    for word in ("Converged", "(intercept)", "on the wire", "latency", "result.json"):
        assert word in run[0].stdout
