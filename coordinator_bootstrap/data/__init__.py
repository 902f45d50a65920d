"""Tables in memory, the choice of their columns, their partition, and the named data sets."""
