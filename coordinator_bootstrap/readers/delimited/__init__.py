"""Detects how CSV-like text is written: its delimiter, titles, header and decimal mark."""
