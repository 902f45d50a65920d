"""The loops that drive methods. Each family of methods names its own."""
