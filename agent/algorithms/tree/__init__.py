"""Methods whose iteration is one sum over the spanning tree. All agents compute at once."""
