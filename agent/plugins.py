"""A user's own class, named as "file.py:Class" in this host's own config and loaded by path."""

import importlib.util
import sys
import traceback
import zlib
from pathlib import Path
from typing import TypeVar

from agent.errors import InputError, suggest

Base = TypeVar("Base")


def is_plugin(name: str) -> bool:
    return ":" in name or name.endswith(".py")


def plugin_path(name: str, base: Path) -> Path:
    return base / (name.rpartition(":")[0] or name)


def load_plugin(name: str, base: Path, parent: type[Base]) -> type[Base]:
    path, class_name = plugin_path(name, base).resolve(), name.rpartition(":")[2]
    if not path.is_file():
        raise InputError(f"There is no file {path}, which {name!r} names.")
    if ":" not in name:
        raise InputError(f'Name the class as well as the file: "{name}:MyClass".')
    # Under a name of its own, so that a file called agent.py or json.py shadows nothing.
    module_name = f"decagent_plugin_{zlib.crc32(bytes(path) + path.read_bytes()):08x}"
    if module_name not in sys.modules:
        _execute(path, module_name)
    members = vars(sys.modules[module_name])
    own = [key for key, value in members.items() if getattr(value, "__module__", "") == module_name]
    if class_name not in members:
        raise InputError(f"{path.name} defines no {class_name!r}. {suggest(class_name, own)}")
    found = members[class_name]
    if not (isinstance(found, type) and issubclass(found, parent)):
        raise InputError(f"{name} must be a subclass of decagent.{parent.__name__}.")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise InputError(f"{name} must define {' and '.join(missing)}.")
    return found


def _execute(path: Path, module_name: str) -> None:
    spec = importlib.util.spec_from_file_location(module_name, path)
    if spec is None or spec.loader is None:
        raise InputError(f"{path} is not a Python file.")
    module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        del sys.modules[module_name]
        raise InputError(f"{path.name} could not be loaded: {describe(error)}") from None


def describe(error: BaseException) -> str:
    """An exception on one line, placed in the user's own file if it passed through one."""
    frames = [
        (frame.f_globals.get("__name__", ""), Path(frame.f_code.co_filename).name, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    theirs = [frame for frame in frames if frame[0].startswith(("decagent_plugin_", "__main__"))]
    theirs = [frame for frame in theirs if frame[1] not in ("__main__.py", "nursery.py")]
    where = "" if not frames else " ({1}, line {2})".format(*(theirs or frames)[-1])
    return f"{type(error).__name__}: {error}{where}"
