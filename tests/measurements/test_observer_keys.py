"""Off loopback, the observer lets in the agents' keys and nobody else."""

from types import SimpleNamespace

import zmq

from agent.process.telemetry import Telemetry
from agent.transport.address import Address
from agent.transport.packing import pack
from coordinator_bootstrap.security import fresh_keys
from decagent.dashboard.observer import Observer
from decagent.simulator.simulation import Simulation
from tests.measurements.observing import RUNNING, state_at
from tests.support import command, plan_of, wait_until, write_config


def test_reports_pass_with_an_agents_key_and_not_without(monkeypatch):
    # Stands for another host, while the traffic stays on this one.
    monkeypatch.setattr(Address, "is_loopback", False)
    plan, anywhere = plan_of(), Address("127.0.0.1")
    simulation = Simulation(plan)
    simulation.run()
    server, agents = fresh_keys(4)
    with (
        Observer(plan.config, plan.network, anywhere, anywhere, server) as observer,
        zmq.Context() as context,
        context.socket(zmq.PUSH) as stranger,
    ):
        stranger.linger = 0
        stranger.connect(f"tcp://{observer.address}")
        stranger.send(pack(tuple(RUNNING._replace(run="run", id=2))), zmq.NOBLOCK)
        job = SimpleNamespace(runtime=SimpleNamespace(observer=str(observer.address)))
        telemetry = Telemetry(context, SimpleNamespace(job=job, keys=agents[1]), "run")

        def reported():
            telemetry.report(simulation.members[1].program)
            heard = state_at(observer.url)["agents"]
            return heard if heard[1] else None

        assert not wait_until(reported)[2]
        telemetry.close()


def test_an_observer_off_loopback_needs_keys(tmp_path):
    write_config(tmp_path, {"runtime.observer": "watcher.invalid"})
    for arguments in (["observe"], ["--id", 0]):
        done = command(*arguments, cwd=tmp_path)
        assert (done.returncode, "has no keys" in done.stderr) == (2, True)
