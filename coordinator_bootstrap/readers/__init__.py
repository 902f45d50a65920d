"""Reads files as people and programs save them: tables, networks and configs.

`tables.read_table` reads a data file through one of the modules in `formats/`. The readers build on
the tables of `coordinator_bootstrap.data`, which itself opens no file.
"""
