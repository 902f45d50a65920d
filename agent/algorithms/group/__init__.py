"""Heads and tails of a tree take turns."""
