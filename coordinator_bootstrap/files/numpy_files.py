"""The arrays in a .npy or .npz file. Pickles are never loaded."""

import zipfile
from pathlib import Path

import numpy as np

from agent.arrays import Matrix
from agent.errors import InputError
from coordinator_bootstrap.files.text import open_bytes


def read_arrays(path: Path) -> dict[str, Matrix]:
    """By name, in the order they were saved. The one array of a .npy file is called ""."""
    with open_bytes(path) as stream:
        try:
            loaded = np.load(stream, allow_pickle=False)
            arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        except (ValueError, EOFError, zipfile.BadZipFile) as error:
            if "pickle" in str(error).lower():
                raise InputError(
                    f"{path} holds Python objects or is not a NumPy file. Pickles are never "
                    "loaded, as they can run code: save plain numeric arrays."
                ) from error
            raise InputError(f"{path} is damaged or cut short: {error}") from error
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise InputError(
            f"{path} is a zip archive ({', '.join(list(arrays)[:5])}). Unpack it first."
        )
    return arrays
