"""Optional libraries, imported when a file needs them."""

import importlib
from typing import Any

from agent.errors import InputError

_PACKAGE_AND_EXTRA = {
    "sklearn": ("scikit-learn", "sklearn"),
    "scipy": ("scipy", "sparse"),
    "openpyxl": ("openpyxl", "formats"),
    "pyarrow": ("pyarrow", "formats"),
}


def import_extra(module: str, needed_by: object) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package, extra = _PACKAGE_AND_EXTRA[module.partition(".")[0]]
        raise InputError(
            f"{needed_by} needs {package}, which is part of decagent[{extra}]. "
            f"Install it with: pip install {package}"
        ) from error
