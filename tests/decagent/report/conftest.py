from tests.measurements.conftest import awkward_runs

__all__ = ["awkward_runs"]
