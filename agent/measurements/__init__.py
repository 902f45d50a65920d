"""What an agent measures of itself, and how that adds up to a result."""
