"""Reads the graph and the weight matrices that the [network] section names."""
