"""Headless Chromium, which can reach nothing but loopback."""

import shutil
import subprocess
import tempfile
from html.parser import HTMLParser

import pytest


class Page(HTMLParser):
    """A document as the browser holds it once its scripts have run."""

    def __init__(self, source, console=()):
        super().__init__()
        self.console, self.elements, self.text, self.text_by_id = console, [], "", {}
        self._open_id = None
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._open_id = dict(attributes).get("id")

    def handle_endtag(self, tag):
        self._open_id = None

    def handle_data(self, data):
        self.text += data
        if self._open_id:
            self.text_by_id[self._open_id] = data

    def all(self, name):
        return [attributes for tag, attributes in self.elements if tag == name]


def visit(url, screenshot=None, size=(1280, 860)):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is not installed")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        arguments = [
            *(browser, "--headless", "--no-sandbox", "--disable-gpu", "--hide-scrollbars"),
            *("--disable-background-networking", "--no-proxy-server", f"--user-data-dir={profile}"),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            *("--enable-logging=stderr", "--virtual-time-budget=1200", "--dump-dom"),
            f"--window-size={size[0]},{size[1]}",
            *([f"--screenshot={screenshot}"] if screenshot else []),
        ]
        done = subprocess.run([*arguments, url], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return Page(done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line])
