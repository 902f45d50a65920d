import http.client
import json
from pathlib import Path
from urllib.parse import urlsplit

from agent.process.telemetry import TELEMETRY_FORMAT, Report
from agent.transport.address import Address
from coordinator_bootstrap.plan import network_of
from decagent.dashboard.observer import Observer
from tests.support import config_of

RUNNING = Report(TELEMETRY_FORMAT, "run", 0, 4, "running", 100, 1.5, 2000, 1e-3, ())


def observer_of(keys=None, base=Path(), port=0):
    config = config_of(keys, base)
    return Observer(config, network_of(config), Address("127.0.0.1"), Address("127.0.0.1", port))


def state_at(url):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    try:
        connection.request("GET", "/state")
        return json.load(connection.getresponse())
    finally:
        connection.close()
