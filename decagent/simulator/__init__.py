"""The same agents in one process, in virtual time."""
