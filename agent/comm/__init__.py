"""How an agent talks: the Agent that methods see, mixing, tokens and sums over the tree."""
