import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from decagent.plotting.positions import positions_of


@given(st.integers(1, 25), st.lists(st.tuples(st.integers(0, 24), st.integers(0, 24))))
def test_every_agent_of_any_graph_gets_a_place_of_its_own(agents, pairs):
    points = positions_of(agents, [pair for pair in pairs if max(pair) < agents])
    assert abs(points).max() <= 1 + 1e-6
    assert len({tuple(point) for point in points.round(3)}) == agents


def test_a_ring_is_drawn_untangled_whatever_the_order_of_its_ids():
    links = list(nx.cycle_graph(np.random.default_rng(0).permutation(30).tolist()).edges)
    points = positions_of(30, links)
    lengths = [np.linalg.norm(points[one] - points[other]) for one, other in links]
    assert max(lengths) < 1.2 * 2 * np.pi / 30
    assert (points == positions_of(30, links)).all()
