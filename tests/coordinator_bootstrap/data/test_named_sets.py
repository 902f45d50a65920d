import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LogisticRegression

from agent.errors import InputError
from coordinator_bootstrap.data.sklearn_sets import SKLEARN_SETS
from coordinator_bootstrap.data.spec import DataSpec
from coordinator_bootstrap.data.synthetic_sets import SYNTHETIC_SETS, generate
from coordinator_bootstrap.shards import deal_shards
from tests.coordinator_bootstrap.support import content


def named(data, agents=1, seed=0, **synthetic):
    kind = "none" if data.endswith(("mean", "huber")) else "any"
    return deal_shards(DataSpec(data=data, synthetic=synthetic), Path(), agents, seed, kind)


def drawn(name, agents=1, **settings):
    table = generate(name, settings, agents, 0)
    return table.numbers, table.target and table.target.numbers


@pytest.mark.parametrize("name", [*SKLEARN_SETS, "breast-cancer"])
def test_a_bundled_set_is_as_its_description_says(name):
    (shard,) = named(f"sklearn:{name}")
    assert f"{shard.rows:,}" in SKLEARN_SETS[name.replace("-", "_")]
    assert len(shard.columns) == shard.features.shape[1]


def test_diabetes_is_unscaled():
    (shard,) = named("sklearn:diabetes")
    assert shard.columns[:2] == ("age", "sex")
    assert np.array_equal(shard.features, load_diabetes(scaled=False).data)


def test_without_scikit_learn(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.datasets", None)
    with pytest.raises(InputError, match="pip install scikit-learn"):
        named("sklearn:iris")


@pytest.mark.parametrize("name", SYNTHETIC_SETS)
def test_synthetic_sets_follow_the_seed_and_the_agents(name):
    first, again, other = (named(f"synthetic:{name}", 4, seed, rows=3) for seed in (1, 1, 2))
    assert [shard.rows for shard in first] == [3] * 4
    assert content(first[3]) == content(again[3]) != content(other[3])


def test_sensing_has_noise_of_variance_one_tenth():
    features, target = drawn("sensing", 1000)
    assert features.shape == (5000, 10)
    assert np.linalg.lstsq(features, target, rcond=None)[1] / 5000 == pytest.approx([0.1], rel=0.1)


def test_condition_and_scale_spread():
    features, _ = drawn("regression", rows=5000, condition=100)
    assert np.linalg.cond(features.T @ features) == pytest.approx(100, rel=0.15)
    scales = drawn("regression", rows=5000, scale_spread=1000)[0].std(axis=0)
    assert scales.max() / scales.min() == pytest.approx(1000, rel=0.15)


@pytest.mark.parametrize(
    ("name", "labels"), [("classification", [-1, 1]), ("multiclass", [0, 1, 2])]
)
def test_labels_are_drawn_not_thresholded(name, labels):
    features, target = drawn(name, rows=2000)
    assert np.unique(target).tolist() == labels
    assert 0.65 < LogisticRegression().fit(features, target).score(features, target) < 0.95


def test_sparse_rows_have_the_density():
    features, _ = drawn("sparse", 3, dimension=100_000, density=0.0005)
    assert features.has_canonical_format
    assert np.diff(features.indptr).tolist() == [50] * 300


def test_huber_has_two_clusters():
    assert drawn("huber", 10)[0].ravel() == pytest.approx([4] * 3 + [-4] * 7, abs=0.25)


@pytest.mark.parametrize(
    ("name", "power"), [("range-localization", 1), ("acoustic-localization", -2)]
)
def test_sensors_measure_the_source(name, power):
    positions, measured = drawn(name, 20, noise=0)
    assert measured == pytest.approx(np.linalg.norm(positions - 1, axis=1) ** power)
    assert (drawn(name, 200, noise=5)[1] > 0).all()


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        ("sklearn:irs", {}, "Did you mean 'iris'"),
        ("synthetic:sensin", {}, "Did you mean 'sensing'"),
        ("synthetic:mean", {"classes": 3}, "no setting 'classes'"),
        ("synthetic:mean", {"rows": 0}, "problem.synthetic.rows must be at least 1"),
        ("synthetic:mean", {"rows": 10**15, "dimension": 10**9}, "does not fit in memory"),
        ("sklearn:iris", {"rows": 3}, "applies only to"),
        ("https://localhost/a.csv", {}, "is a URL"),
    ],
)
def test_refusals(data, settings, message):
    with pytest.raises(InputError, match=message):
        named(data, **settings)
