"""The reference pages that are written from the code.

Each public module here has a function `page`, and writes docs/reference/NAME.md.
"""

import importlib
import pkgutil
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[2] / "docs" / "reference"
NAMES = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]


def text_of(name: str) -> str:
    """What the page called `name` should hold."""
    notice = f"<!-- Do not edit: `make reference` writes this from tools/reference/{name}.py. -->"
    parts = importlib.import_module(f"{__name__}.{name}").page()
    return "\n\n".join(part.strip("\n") for part in [notice, *parts] if part) + "\n"
