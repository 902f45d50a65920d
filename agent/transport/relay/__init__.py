"""Carries the agents' own encrypted connections for those that cannot accept any."""
