"""The host's results/ folder: a folder for each run, links to the latest, and its exit code."""

import contextlib
import time
from pathlib import Path

from agent.errors import DecagentError, RunError
from agent.files import write_json
from coordinator_bootstrap.config import load_config
from decagent.results.provenance import REPEAT_FILE, write_provenance

RESULTS = Path("results")
EXIT_CODE = RESULTS / ".exit-code"
LATEST = "latest"
# All that release 0.1.0 wrote straight into results/. The result is last, as it marks such a run.
_FLAT_ENTRIES = ("agents", "trace.csv", "checks.csv", "links.csv", "provenance.json", "result.json")


def point_to_latest(folder: Path) -> None:
    """Link results/latest to the run in `folder`, and results/NAME to each file of that run."""
    results = folder.parent
    _move_flat_run(results)
    _link(results / LATEST, Path(folder.name))
    for entry in folder.iterdir():
        _link(results / entry.name, Path(LATEST, entry.name))


def _link(path: Path, target: Path) -> None:
    if path.exists() and not path.is_symlink():
        return  # the user's own
    draft = path.with_name(f".{path.name}.draft")
    draft.unlink(missing_ok=True)
    draft.symlink_to(target)
    draft.replace(path)


def _move_flat_run(results: Path) -> None:
    """Give a run that lies straight in results/ a folder like the others."""
    result, repeat = results / "result.json", results / REPEAT_FILE
    if result.is_symlink() or not result.exists():
        return
    folder = results / time.strftime("%Y%m%d-%H%M%S", time.localtime(result.stat().st_mtime))
    folder.mkdir(exist_ok=True)
    with contextlib.suppress(DecagentError):  # its paths must lead from the new folder
        write_provenance(folder, load_config(repeat))
        repeat.unlink()
    for name in (REPEAT_FILE, *_FLAT_ENTRIES):
        with contextlib.suppress(FileNotFoundError):
            (results / name).replace(folder / name)


def write_exit_code(host_folder: Path, code: int) -> None:
    """Keep the exit `code` of this `up` under `host_folder`, for `read_exit_code`."""
    write_json(host_folder / EXIT_CODE, code)


def read_exit_code(host_folder: Path) -> int:
    """The exit code of the last run that was started in `host_folder`."""
    try:
        return int((host_folder / EXIT_CODE).read_text())
    except (FileNotFoundError, ValueError):
        raise RunError(
            "The last run has not ended, or its summary was killed, so it has no exit code."
        ) from None
