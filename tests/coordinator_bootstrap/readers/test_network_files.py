import gzip
import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import InputError
from coordinator_bootstrap.readers.network.graphs import read_graph
from coordinator_bootstrap.readers.network.matrices import read_matrices
from tests.coordinator_bootstrap.support import save

BODY = "0,1,1.5\n1,2,2\n2,0,0.25\n"
LINKS = "source,target,cost\n" + BODY
COSTS = {(0, 1): 1.5, (1, 2): 2, (0, 2): 0.25}
EDGE_LISTS = {
    "clean": LINKS,
    "no header": BODY,
    "unknown header": "i,j,w\n" + BODY,
    "other names": "From,To,Weight\n" + BODY,
    "unit in the header": "source,target,Cost (ms)\n" + BODY,
    "other order": "cost,note,target,source\n1.5,a,1,0\n2,b,2,1\n0.25,c,0,2\n",
    "title": "Our network\n\n" + LINKS,
    "comments": "# links\n% of ours\n" + BODY,
    "whitespace": "0 1   1.5\n 1\t2 2 # slow\n2 0 0.25\n",
    "networkx": "0 1 {'cost': 1.5, 'a': 1}\n1 2 {'cost': 2}\n2 0 {'weight': 0.25}\n",
    "decimal commas": LINKS.replace(",", ";").replace(".", ","),
    "utf-16 and tabs": LINKS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "numbers as floats": "0.0,1.0,1.5\n1.0,2.0,2\n2.0,0.0,0.25\n",
    "numpy.savetxt": "0.000e+00 1.000e+00 1.5\n1.000e+00 2.000e+00 2\n2.000e+00 0.000e+00 0.25\n",
    "both ways and a loop": LINKS + "1,0,1.5\n2,2,1\n",
    "gzip": gzip.compress(LINKS.encode()),
}


def costs(graph):
    return {tuple(sorted(ends)): cost for *ends, cost in graph.edges(data="cost")}


@pytest.mark.parametrize("form", EDGE_LISTS)
def test_every_saving_of_an_edge_list_reads_the_same(tmp_path, form):
    assert costs(read_graph(save(tmp_path, EDGE_LISTS[form]), False)) == COSTS


@pytest.mark.parametrize("header", ["", "source,target\n", "Our sites\n"])
def test_named_nodes_keep_the_files_order(tmp_path, header):
    graph = read_graph(save(tmp_path, header + "New York, Köln\nKöln,Oslo\n"), False)
    assert list(graph.edges(data=True)) == [("New York", "Köln", {}), ("Köln", "Oslo", {})]


def test_directed_links_go_one_way(tmp_path):
    assert list(read_graph(save(tmp_path, LINKS), True).edges) == [(0, 1), (1, 2), (2, 0)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no links"),
        ("a\nb\n", "only one column"),
        (LINKS + "3\n", "line 5.*no target"),
        (LINKS + "2,3\n", "line 5.*cost.*missing"),
        (LINKS + "2,3,-1\n", "line 5.*0 or more"),
        (LINKS + "2,3,1,5\n", "line 5 has 4 cells"),
        (LINKS + "1,0,9\n", "line 5.*9.0 here and 1.5 earlier"),
        (LINKS + "2,l,1\n", "line 5: 'l' is not an agent's number"),
        ("O,1\n1,2\n2,3\n", "line 1: 'O'"),
        ("a,b\nb,c\nc,A\n", "'A' is written 'a' elsewhere"),
        ("here,there\na,b\nb,c\n", "either a header"),
        ("0;1;1,250\n1;2;2\n", "decimals or thousands"),
        ("<graphml><graph>", "not valid GraphML"),
        ("graph [ node [ id 0 ]", "not valid GML"),
    ],
)
def test_a_bad_network_file(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_graph(save(tmp_path, text), False)


@given(st.text(st.sampled_from([*'012,,;\n\n\n\t ."#{}ab']), max_size=30))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    for reader in (lambda path: read_graph(path, False), read_matrices):
        try:
            assert len(reader(save(tmp_path_factory.mktemp("g"), text)))
        except InputError as refusal:
            assert "table.csv" in str(refusal)


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_graphml_and_gml(tmp_path, write, encoding):
    graph = nx.Graph()
    graph.add_nodes_from((node, {"x": node / 2, "y": 1.0}) for node in (2, 0, 1))
    graph.add_edges_from((*ends, {"cost": float(cost)}) for ends, cost in COSTS.items())
    write(graph, path := tmp_path / "network")
    path.write_bytes(path.read_bytes().decode().encode(encoding))
    read = read_graph(path, False)
    assert costs(read) == COSTS
    assert list(read.nodes(data="pos")) == [(2, (1, 1)), (0, (0, 1)), (1, (0.5, 1))]
    assert read_graph(path, True).number_of_edges() == 6


def test_gml_without_labels_and_with_a_link_twice(tmp_path):
    nodes = 'node [ id 0 pos "1,2" ] node [ id 1 graphics [ x 3 y 4 ] ]'
    graph = read_graph(
        save(tmp_path, f"graph [ {nodes} {'edge [ source 0 target 1 ] ' * 2}]"), False
    )
    assert (dict(graph.nodes(data="pos")), list(graph.edges)) == ({0: (1, 2), 1: (3, 4)}, [(0, 1)])


STACK = np.array([[[0.75, 0.25], [0.25, 0.75]], [[1, 0], [0, 1]]])
MATRIX_TEXTS = {
    "json": json.dumps(STACK.tolist()),
    "json by name": json.dumps(dict(enumerate(STACK.tolist()))),
    "blocks": "0.75,0.25\n0.25,0.75\n\n1,0\n0,1\n",
    "titled blocks": "first\n0,75;0,25\n0,25;0,75\nsecond\n1;0\n0;1\n",
    "fractions": "3/4 1/4\n1/4 3/4\n1 0\n0 1\n",
}


@pytest.mark.parametrize("form", MATRIX_TEXTS)
def test_matrices_as_text(tmp_path, form):
    assert np.array_equal(read_matrices(save(tmp_path, MATRIX_TEXTS[form])), STACK)


def test_matrices_in_numpy_files(tmp_path):
    np.save(tmp_path / "one.npy", STACK[0])
    np.save(tmp_path / "all.npy", STACK)
    np.savez(tmp_path / "all.npz", *STACK)
    assert np.array_equal(read_matrices(tmp_path / "one.npy"), STACK[:1])
    assert np.array_equal(read_matrices(tmp_path / "all.npy"), STACK)
    assert np.array_equal(read_matrices(tmp_path / "all.npz"), STACK)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no matrix"),
        ("1,0\n0,1\n1,0\n", "3 rows of 2"),
        ("1,0\n0,x\n", "line 2, column 2"),
        ("[[1, 0], [0]]", "equal length"),
        ("[[1, 0]]", "n × n"),
        ("[[1, 0], [null, 1]]", "row 2, column 1"),
        ('{"a": [[1]], "b": [[1, 0], [0, 1]]}', "differ in size"),
        ("[[1,", "not valid JSON"),
    ],
)
def test_bad_matrices(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_matrices(save(tmp_path, text))
