"""Two methods on one problem, from Python. Run it with: python examples/from_python.py"""

import networkx as nx
import numpy as np

import decagent

rng = np.random.default_rng(0)
features = rng.normal(size=(500, 5))
target = features @ [3.0, -2.0, 0.0, 0.0, 1.0] + 4.0 + rng.normal(scale=0.5, size=500)
graph = nx.petersen_graph()  # ten agents, each with three neighbours

walk = decagent.run(features, target, network=graph, algorithm="w-admm", l1=50.0)
gossip = decagent.run(features, target, network=graph, algorithm="extra", l1=50.0)

print(walk.summary(), end="\n\n")
for result in (walk, gossip):
    sent = result.traffic.algorithm.wire_bytes
    print(f"{result.algorithm}: {sent:,} bytes for {result.coefficients.round(3)}")
print("Prediction for the first row:", walk.predict(features[:1]))

walk.plot(gossip, x="wire_bytes").savefig("convergence.png")
