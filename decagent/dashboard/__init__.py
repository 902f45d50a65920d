"""The live page, and the passive observer that feeds it."""
