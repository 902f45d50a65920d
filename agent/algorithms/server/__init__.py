"""Baselines in which agent 0 also acts as a server."""
