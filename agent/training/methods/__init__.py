"""One file for each training method. Its name, with hyphens, is the name in a config."""
