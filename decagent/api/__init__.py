"""The Python API. Import its names from `decagent`; these modules are private."""
