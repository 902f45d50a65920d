"""Writes the configs, keys and orchestrator files that a run on several hosts needs."""
