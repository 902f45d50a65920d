"""Agents step on whatever has arrived, and do not wait for a round to end."""
