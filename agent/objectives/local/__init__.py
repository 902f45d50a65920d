"""The local objective that a method sees: a loss, its penalties and its solver."""
