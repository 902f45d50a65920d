"""Runs every agent of a network as a process on this machine."""
