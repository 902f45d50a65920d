import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import InputError
from coordinator_bootstrap.data.in_memory import table_from
from coordinator_bootstrap.data.spec import PARTITIONS, DataSpec
from coordinator_bootstrap.shards import deal_shards, read_own_shard
from tests.coordinator_bootstrap.support import deal, save, values


def numbered(rows):
    return table_from(np.arange(float(rows)), np.arange(rows) % 3)


def ids(shard):
    return shard.features[:, 0].tolist()


@given(st.integers(1, 12), st.integers(0, 40))
def test_contiguous_is_array_split_and_copies_nothing(agents, extra):
    table = numbered(agents + extra)
    shards = deal(table, agents)
    expected = np.array_split(np.arange(table.rows), agents)
    assert [ids(shard) for shard in shards] == [part.tolist() for part in expected]
    assert all(np.shares_memory(shard.features, table.numbers) for shard in shards)


@given(st.integers(1, 6), st.integers(30, 60), st.sampled_from(PARTITIONS), st.floats(0.2, 0.99))
def test_every_row_lands_once_with_its_target(agents, rows, partition, fraction):
    shards = deal(numbered(rows), agents, partition=partition, test_fraction=fraction)
    parts = [part for shard in shards for part in (shard, shard.held_out)]
    assert sorted(row for part in parts for row in ids(part)) == list(range(rows))
    assert all(np.array_equal(part.features[:, 0] % 3, part.target) for part in parts)
    for shard in shards:
        assert shard.rows >= 1
        assert abs(shard.held_out.rows - fraction * (shard.rows + shard.held_out.rows)) <= 1


@pytest.mark.parametrize("keys", [{"partition": "shuffled"}, {"test_fraction": 0.5}])
def test_the_seed_decides_random_choices(keys):
    first, again, other = (ids(deal(numbered(40), 2, seed=seed, **keys)[0]) for seed in (1, 1, 2))
    assert first == again != other


def test_by_label_sorts_and_lists_only_the_levels_present():
    shards = deal(table_from(np.arange(4), ["b", "a", "b", "a"]), 2, partition="by-label")
    assert [(ids(shard), shard.target.levels) for shard in shards] == [
        ([1, 3], ("a",)),
        ([0, 2], ("b",)),
    ]


def by_site(tmp_path, sites, agents):
    save(tmp_path, "x,y,site\n" + "".join(f"{n},1,{site}\n" for n, site in enumerate(sites)))
    return deal_shards(DataSpec(data="table.csv", partition="site"), tmp_path, agents, 0, "any")


@pytest.mark.parametrize("sites", [["b", "a", "c", "a"], [9, 2, 10, 2]])
def test_a_column_gives_each_agent_one_group_in_sorted_order(tmp_path, sites):
    shards = by_site(tmp_path, sites, 3)
    assert [ids(shard) for shard in shards] == [[1, 3], [0], [2]]
    assert (shards[0].columns, shards[0].text, shards[0].target_name) == (("x",), {}, "y")


def test_more_groups_than_agents_stay_whole_and_balanced(tmp_path):
    assert [ids(shard) for shard in by_site(tmp_path, "abaacb", 2)] == [[0, 2, 3], [1, 4, 5]]


def test_too_few_groups(tmp_path):
    with pytest.raises(InputError, match="2 different values, too few for 3 agents"):
        by_site(tmp_path, "abab", 3)


@pytest.mark.parametrize(
    ("agents", "keys", "message"),
    [
        (5, {}, "4 rows, too few for 5 agents"),
        (4, {"test_fraction": 0.2}, "holds out no row"),
        (2, {"kind": "none", "partition": "by-label"}, "needs a target"),
    ],
)
def test_a_split_that_cannot_be_made(agents, keys, message):
    with pytest.raises(InputError, match=message):
        deal(numbered(4), agents, **keys)


def test_dropped_rows_sum_to_the_total():
    table = table_from([1, np.nan, 2, 3, np.nan, 4], range(6))
    assert sum(s.dropped_rows for s in deal(table, 2, missing="drop", test_fraction=0.5)) == 2


@pytest.mark.parametrize(
    ("pattern", "name"), [("{id}", "7"), ("{id:02}", "07"), ("{x}{id:03d}", "{x}007")]
)
def test_an_own_shard_may_have_one_class(tmp_path, pattern, name):
    save(tmp_path, "a,y\n1,yes\n2,yes\n", f"shards/{name}.csv")
    shard = read_own_shard(DataSpec(data=f"shards/{pattern}.csv"), tmp_path, 7, 0, "label")
    assert values(shard.target) == ["yes", "yes"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data": "{id}.csv"}, r"no file .*3\.csv"),
        ({"data": "{id:x}.csv"}, "write the agent's id as"),
        ({"data": "{id}.csv", "partition": "shuffled"}, "remove problem.partition"),
    ],
)
def test_an_own_shard_that_cannot_be_read(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        read_own_shard(DataSpec(**keys), tmp_path, 3, 0, "any")


def test_reading_an_own_shard_imports_nothing_heavy(tmp_path):
    save(tmp_path, "a;city;y\n1,5;Köln;0\n", "0.csv")
    np.save(tmp_path / "0.npy", np.eye(2))
    script = """
import sys
from pathlib import Path
from coordinator_bootstrap.shards import DataSpec, read_own_shard
for data in ("{id}.csv", "{id}.npy"):
    read_own_shard(DataSpec(data=data), Path(sys.argv[1]), 0, 0, "any")
print(*sys.modules)
"""
    root = Path(__file__).parents[3]
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path], cwd=root, text=True)
    heavy = "scipy sklearn pandas networkx pyarrow openpyxl charset_normalizer asyncio"
    assert set(printed.split()).isdisjoint(heavy.split())
