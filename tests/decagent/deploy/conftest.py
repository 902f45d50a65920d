from typing import NamedTuple

import pytest

from decagent.commands import run_command_line


class Done(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def decagent(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in tmp_path. For those that end before they take signals."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = run_command_line(list(map(str, arguments)))
        return Done(code, *capsys.readouterr())

    return run
