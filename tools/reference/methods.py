"""Every built-in method: what it needs, its rule and source, and its settings."""

from collections.abc import Iterator

from agent.algorithms import find_method, method_modules
from decagent.inspection.config_keys import keys_of
from tools.reference._markdown import KEY_HEADER, from_docstring, key_row, own_docstring, table

HEAD = """\
# Methods

`algorithm.name` names the method, and its settings go beside it under `[algorithm]`. The
[guide](../guides/methods.md) says which to choose. The rules use these symbols:

| Symbol | Meaning |
| --- | --- |
| f, g | One agent's own objective, and its gradient |
| x, X | One agent's estimate, and the estimates of all agents as the rows of a matrix |
| G(X) | Each agent's gradient at its own row of X |
| X⁺, X⁻ | The next value of X, and the previous one |
| W, σ | The matrix of mixing weights, and its [mixing rate](../guides/networks.md#mixing-rates) |
| L, μ, κ | The largest and smallest curvature of any agent's objective, and their ratio |
| n, k | The number of agents, and the number of the iteration |

## What each needs

| Term | Meaning |
| --- | --- |
| Exact | The method reaches the optimum at a steady rate. The others stall near it or approach it ever more slowly, so at a tight tolerance they end as `budget` |
| Changing | It works when links fail, or with a list of weight matrices |
| One-way | It works on directed weights whose rows and columns all sum to one. `push-diging` needs only the columns to |
| l1 | It takes `problem.l1` and `problem.regularizer` |
| A local solve | Each agent minimizes its own objective plus a quadratic, so the loss must be convex |
| Strong convexity | Each agent's own objective must be strongly convex |
| A hub | Agent 0 must be a neighbour of every other agent |
"""  # noqa: E501


def page() -> Iterator[str]:
    yield HEAD
    families = {name: module.split(".")[-2] for name, module in method_modules().items()}
    names = sorted(families, key=lambda name: (families[name], name))
    header = ["Method", "Family", "Exact", "Changing", "One-way", "l1", "Also needs"]
    yield table(header, ([f"[`{n}`](#{n})", families[n], *_traits(n)] for n in names))
    for name in names:
        method = find_method(name)
        yield f"## {name}"
        yield from from_docstring(own_docstring(method))
        yield table(KEY_HEADER, map(key_row, keys_of(method, if_required='"auto"')))


def _traits(name: str) -> list[str]:
    method = find_method(name)
    needs = method.needs
    marks = [method.exact, not needs.fixed_graph, not needs.undirected, method.supports_l1]
    more = {
        "a local solve": needs.proximal_step,
        "strong convexity": needs.strong_convexity,
        "a hub": needs.hub,
        f"the loss `{needs.objective}`": needs.objective,
    }
    return [*("yes" if mark else "" for mark in marks), ", ".join(filter(more.get, more))]
