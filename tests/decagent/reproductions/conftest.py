import signal

import pytest


@pytest.fixture
def in_process(tmp_path, monkeypatch):
    """A working directory for commands that run in this process, whose signals they take over."""
    monkeypatch.chdir(tmp_path)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield tmp_path
    for number, handler in handlers.items():
        signal.signal(number, handler)
