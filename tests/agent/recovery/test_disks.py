"""Power cuts and full disks, on small file systems of the tests' own."""

import contextlib
import os
import shutil
import subprocess
import threading

import pytest

from agent.errors import RunError
from agent.files import write_atomically, write_together
from tests.agent.recovery.runs import HeldRun
from tests.support import command, finish, read_result, simulated, write_config


@pytest.fixture
def mount():
    """Mounts a file system on a new folder until the test ends."""
    with contextlib.ExitStack() as cleanup:

        def mount_one(folder, *arguments):
            folder.mkdir()
            if not shutil.which("mount") or _run("mount", *arguments, folder).returncode:
                pytest.skip("mounting a small file system needs root")
            cleanup.callback(_run, "umount", "--lazy", folder)
            return folder

        yield mount_one


def _run(*arguments):
    return subprocess.run(arguments, capture_output=True, timeout=60)


@pytest.fixture
def ext4(tmp_path, mount):
    """A folder, and a function that gives what a power cut at this moment would leave of it."""
    if not shutil.which("mkfs.ext4"):
        pytest.skip("mkfs.ext4 is not installed")
    image = tmp_path / "disk.img"
    assert _run("mkfs.ext4", "-q", "-b", "4096", image, "32M").returncode == 0
    disk = mount(tmp_path / "disk", "-o", "loop", image)

    def cut_power():
        # Another program's sync commits the names of our files, but not their content.
        with (disk / "other").open("w") as other:
            os.fsync(other.fileno())
        return mount(tmp_path / "after", "-o", "loop", shutil.copy(image, tmp_path / "copy.img"))

    return disk, cut_power


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != "pid")
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


@pytest.mark.system
def test_a_config_its_keys_and_a_result_survive_a_power_cut(ext4):
    disk, cut_power = ext4
    write_config(disk)
    hosts = "init", "--hosts", "--bootstrap", "127.0.0.1:5555"
    for arguments in (hosts, ("run", "net.toml", "--out", "out")):
        done = command(*arguments, cwd=disk)
        assert done.returncode == 0, done.stderr
    after = files_in(cut_power())
    assert {"net.toml", "out/result.json", "out/agents/3/record.json"} <= after.keys()
    assert any(b"secret key" in content for content in after.values())
    assert after == files_in(disk)


@pytest.mark.system
def test_an_interrupted_run_resumes_after_a_power_cut(ext4, held):
    disk, cut_power = ext4
    run = held("walk")
    run.out = disk / "out"
    run.launch().checkpointed()
    run.interrupt()
    run.out = cut_power() / "out"
    run.launch("--resume").end()
    run.assert_undisturbed()


def test_a_file_is_synced_before_it_replaces_the_old_one_and_its_folder_after(
    tmp_path, monkeypatch
):
    path, seen = tmp_path / "file", []
    path.write_bytes(b"old")
    monkeypatch.delattr("fcntl.F_FULLFSYNC", raising=False)
    monkeypatch.setattr(
        os, "fsync", lambda fd: seen.append((os.fstat(fd).st_ino, path.read_bytes()))
    )
    write_atomically(path, [b"new"])
    assert seen == [(path.stat().st_ino, b"old"), (tmp_path.stat().st_ino, b"new")]


def test_files_that_belong_together_all_stay_if_one_cannot_be_written(tmp_path):
    (tmp_path / "key").write_bytes(b"old")
    with pytest.raises(RunError, match=r"net\.toml"):
        write_together([(tmp_path / "key", b"new", 0o600), (tmp_path / "no/net.toml", b"", 0o666)])
    assert files_in(tmp_path) == {"key": b"old"}


def fill(disk):
    with (disk / "ballast").open("ab", buffering=0) as file, contextlib.suppress(OSError):
        while file.write(bytes(4096)):
            pass


@contextlib.contextmanager
def kept_full(disk):
    """An agent that ends gives back some room, in which the others' files might fit."""
    has_ended = threading.Event()

    def refill():
        while not has_ended.wait(0.0005):
            fill(disk)

    fill(disk)
    (filler := threading.Thread(target=refill)).start()
    try:
        yield
    finally:
        has_ended.set()
        filler.join()


def near_its_end(folder, processes):
    """A run too short for a checkpoint on its way, so that the first write to fail is the last."""
    run = HeldRun(folder, processes, keys={"problem.objective": "loss.py:Hostage"})
    (folder / "hostage.py").rename(folder / "loss.py")
    return run


def wait_for_the_method(run, outs):
    for agent, out in enumerate(outs):
        run.out = out
        run.busy(agent)


@pytest.mark.system
def test_a_site_whose_disk_fills_prints_the_solution_and_writes_it_later(
    tmp_path, processes, mount
):
    run = near_its_end(tmp_path, processes)
    disk = mount(tmp_path / "small", "-t", "tmpfs", "-o", "size=1m", "tmpfs")
    outs = [tmp_path / "out", tmp_path / "out", disk]
    run.start_bootstrap()
    agents = [processes("--id", a, "--config", "net.toml", "--out", outs[a]) for a in run.agents]
    wait_for_the_method(run, outs)
    fill(disk)
    run.release()
    *others, site = map(finish, agents)
    assert [done.returncode for done in (*others, site)] == [0, 0, 1]
    assert "no space left on device" in site.stderr and "--resume" in site.stderr
    assert "1,000 iterations" in site.stdout and "ntercept" in site.stdout
    fill(disk)  # the agent has given back some room as it ended
    assert finish(run.start_agent(2, "--resume")).returncode == 1
    (disk / "ballast").unlink()
    done = finish(run.start_agent(2, "--resume"))
    assert done.returncode == 0, done.stderr
    assert read_result(disk)["coefficients"] == read_result(outs[0])["coefficients"]
    assert not (disk / "agents/2/state").exists()


@pytest.mark.system
def test_a_launcher_whose_disk_fills_does_the_same(tmp_path, processes, mount):
    run = near_its_end(tmp_path, processes)
    mount(run.out, "-t", "tmpfs", "-o", "size=1m", "tmpfs")
    wait_for_the_method(run.launch(), [run.out] * 3)
    with kept_full(run.out):
        done = run.end(exit_code=1)
    assert "no space left on device" in done.stderr and "ntercept" in done.stdout
    (run.out / "ballast").unlink()
    run.launch("--resume").end()
    assert read_result(run.out)["coefficients"] == simulated(run.keys, tmp_path)["coefficients"]
