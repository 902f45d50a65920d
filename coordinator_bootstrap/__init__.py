"""Config and data in, one assignment per agent out."""
