"""Figures and a self-contained page from the folders of finished runs."""
