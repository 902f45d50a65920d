"""A token passes from neighbour to neighbour."""
