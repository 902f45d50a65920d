"""Optional libraries, imported when a file or a data set needs them."""

import importlib
from typing import Any

from agent.errors import InputError


def import_extra(module: str, needed_by: object, extra: str = "formats", package: str = "") -> Any:
    """Import an optional module, or raise an InputError that says how to install it.

    Args:
        module: The module's dotted name.
        needed_by: The file or data set that the message names.
        extra: The extra of decagent that includes the library.
        package: The name that pip knows it by, if that differs from the module's.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise InputError(
            f"{needed_by} needs {package}, which is part of decagent[{extra}]. "
            f"Install it with: pip install {package}"
        ) from error
