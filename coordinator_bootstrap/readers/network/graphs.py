"""Networks from edge lists, GraphML and GML."""

import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from agent.errors import InputError
from coordinator_bootstrap.data.cells import clean_cell
from coordinator_bootstrap.readers.network.edge_lists import Node, node_name, read_links
from coordinator_bootstrap.readers.text import find_encoding, open_bytes, read_text
from topologies.user_graph import float_or_nan

_GML_START = re.compile(r"^\s*graph\s*\[", re.MULTILINE)
# networkx reports a malformed file with any of these.
_MALFORMED = (nx.NetworkXError, ParseError, ValueError, KeyError, TypeError, AttributeError)


def read_graph(path: Path, directed: bool) -> nx.Graph | nx.DiGraph:
    """The graph in `path`, as a DiGraph if `directed`.

    Nodes keep the file's order. They have the attribute "pos", and edges "cost", where given.
    A link from a node to itself is left out, and one that is listed twice counts once.
    """
    graph = nx.DiGraph() if directed else nx.Graph()
    encoding = find_encoding(path, _declared_encoding(path))
    text = read_text(path, encoding)
    is_xml = text.lstrip().startswith("<")
    if is_xml or _GML_START.search(text):
        _copy(_parse(text, path, is_xml), graph, path)
    else:
        for link in read_links(path, encoding):
            _add_link(graph, link.source, link.target, link.cost, f"{path}, line {link.line}")
    if not graph:
        raise InputError(f"{path} has no nodes.")
    return graph


def _declared_encoding(path: Path) -> str | None:
    with open_bytes(path) as stream:
        found = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", stream.read(200))
    # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    return found[1].decode() if found and not found[1].lower().startswith(b"utf") else None


def _parse(text: str, path: Path, is_xml: bool) -> nx.Graph:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about ports and untyped keys, which are not used
            if is_xml:
                return nx.parse_graphml(re.sub(r"^\s*<\?xml.*?\?>", "", text))
            # Without this mark networkx refuses a link that is listed twice.
            if "multigraph" not in text:
                text = _GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
            graph = nx.parse_gml(text, label="id")
    except _MALFORMED as error:
        raise InputError(
            f"{path} is not valid {'GraphML' if is_xml else 'GML'}: {error}"
        ) from error
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
    is_labelled = len(set(labels.values())) == len(graph)
    return nx.relabel_nodes(graph, labels) if is_labelled else graph


def _copy(parsed: nx.Graph, graph: nx.Graph, path: Path) -> None:
    names = {node: node_name(clean_cell(str(node))) for node in parsed}
    if len(set(names.values())) < len(names):
        raise InputError(f"Two nodes in {path} have the same name, such as 1 and 01. Rename one.")
    for node, attributes in parsed.nodes(data=True):
        position = _position(attributes, f"{path}, node {node!r}")
        graph.add_node(names[node], **({"pos": position} if position else {}))
    defaults = parsed.graph.get("edge_default", {})
    for source, target, own in parsed.edges(data=True):
        where = f"{path}, link {source!r} to {target!r}"
        attributes = {**defaults, **own}
        cost = attributes.get("cost", attributes.get("weight"))
        if cost is not None and (cost := _finite(cost, where)) < 0:
            raise InputError(f"{where}: the cost must be 0 or more, not {cost}.")
        _add_link(graph, names[source], names[target], cost, where)
        if not parsed.is_directed():
            _add_link(graph, names[target], names[source], cost, where)


def _add_link(graph: nx.Graph, source: Node, target: Node, cost: float | None, where: str) -> None:
    graph.add_nodes_from((source, target))
    if source == target:
        return
    earlier = graph.get_edge_data(source, target, {}).get("cost", cost)
    if earlier != cost:
        raise InputError(
            f"{where}: the link between {source!r} and {target!r} has the cost {cost} here and "
            f"{earlier} earlier. Keep one."
        )
    graph.add_edge(source, target, **({} if cost is None else {"cost": cost}))


def _position(attributes: Mapping[str, Any], where: str) -> tuple[float, float] | None:
    position = attributes.get("pos")
    if isinstance(position, str):
        position = re.findall(r"[^\s,;()\[\]!]+", position)
    for place in (attributes, attributes.get("graphics")):
        if position is None and isinstance(place, Mapping) and {"x", "y"} <= place.keys():
            position = place["x"], place["y"]
    if position is None:
        return None
    if not isinstance(position, list | tuple) or len(position) != 2:
        raise InputError(f"{where}: pos must be two numbers, not {attributes['pos']!r}.")
    return _finite(position[0], where), _finite(position[1], where)


def _finite(value: Any, where: str) -> float:
    if not math.isfinite(number := float_or_nan(value)):
        raise InputError(f"{where}: {value!r} is not a finite number.")
    return number
