"""Configs, keys and orchestrators' files: what it takes to run beyond one command."""
