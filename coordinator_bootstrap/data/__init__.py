"""From files, named data sets and arrays to shards."""
