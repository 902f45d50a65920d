"""A run's folder, and its result as text and tables."""
