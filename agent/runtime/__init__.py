"""An agent's program, which does no I/O, and the state of its run."""
