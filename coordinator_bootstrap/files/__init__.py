"""Text, tables, configs and graphs, read as editors and spreadsheets save them."""
