"""The sections of net.toml that an agent acts on, and how a section is declared."""
