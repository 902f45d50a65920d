"""The trade between a walk and gossip, on real sockets: python examples/walk_versus_gossip.py

A walk uses one link at a time, so it sends little, but every hop waits for the one before. Gossip
uses all links at once, so it needs far fewer steps, and pays for each on every link.
"""

from pathlib import Path

import decagent

config = Path(__file__).with_suffix(".toml")
folder = Path("runs/walk_versus_gossip")

walk, gossip = (
    decagent.run(config, algorithm=method, out=folder / method, progress=True)
    for method in ("w-admm", "extra")
)

print(f"{'':8}{'iterations':>12}{'bytes in all':>14}{'seconds':>10}")
for result in (walk, gossip):
    sent, seconds = result.traffic.total.wire_bytes, result.seconds.solve
    print(f"{result.algorithm:8}{result.iterations:12,}{sent:14,}{seconds:10.2f}")

bytes_ratio = gossip.traffic.total.wire_bytes / walk.traffic.total.wire_bytes
time_ratio = walk.seconds.solve / gossip.seconds.solve
print(f"\nGossip sent {bytes_ratio:.1f} times the walk's bytes.")
print(f"The walk took {time_ratio:.1f} times as long as gossip.")
print(f"For the curves: decagent report {folder}")
