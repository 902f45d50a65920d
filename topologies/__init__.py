"""Graphs, weights, walks and trees. No sockets."""
