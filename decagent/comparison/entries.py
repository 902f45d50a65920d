"""The value of --algorithms: names, each perhaps with settings, as in `extra,wpg(step=0.1)`."""

import re
from dataclasses import dataclass

from agent.errors import InputError
from coordinator_bootstrap.config import Config, parse_assignment

_ENTRY = re.compile(r"\s*(?P<name>[^(),\s][^(),]*?)\s*(?:\((?P<settings>[^()]*)\))?\s*(?:,|$)")
# The others define the problem, which all entries must share.
_OWN_SECTIONS = ("algorithm", "compression", "stop")


@dataclass(frozen=True)
class Entry:
    label: str
    """As the user wrote it."""
    folder: str
    config: Config


def parse_entries(text: str, config: Config) -> list[Entry]:
    entries: list[Entry] = []
    position = 0
    while position < len(text) or not entries:
        if not (match := _ENTRY.match(text, position)):
            raise InputError(
                f"Cannot read --algorithms {text!r}. Separate names by commas and put a method's "
                'own settings in brackets, as in "extra,w-admm(walk=cycle,beta=3)".'
            )
        position, name = match.end(), match["name"]
        settings = [part.strip() for part in (match["settings"] or "").split(",") if part.strip()]
        label = f"{name}({','.join(settings)})" if settings else name
        if any(entry.label == label for entry in entries):
            raise InputError(f"--algorithms lists {label} twice.")
        overrides = dict(_override(label, setting) for setting in settings)
        own = config.changed({**overrides, "algorithm.name": name})
        entries.append(Entry(label, _free_folder(name, entries), own))
    return entries


def _override(label: str, setting: str) -> tuple[str, object]:
    if "=" not in setting.strip("="):
        raise InputError(f"In {label}, write {setting!r} as KEY=VALUE.")
    key, value = parse_assignment(setting)
    key = key if "." in key else f"algorithm.{key}"
    if key.partition(".")[0] not in _OWN_SECTIONS or key == "stop.tolerance":
        raise InputError(f"{label} cannot have its own {key}. Give it to all methods with --set.")
    return key, value


def _free_folder(name: str, earlier: list[Entry]) -> str:
    # Folded, because some file systems do not tell Extra from extra.
    taken, stem = {entry.folder.casefold() for entry in earlier}, name.rpartition(":")[2]
    names = (stem, *(f"{stem}-{count}" for count in range(2, len(earlier) + 2)))
    return next(folder for folder in names if folder.casefold() not in taken)
