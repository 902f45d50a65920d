"""What one agent is and does."""
