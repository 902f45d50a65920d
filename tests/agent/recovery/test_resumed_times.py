"""Times carry on across a resume."""

import csv

from tests.support import read_result


def checks_of(run):
    with (run.out / "checks.csv").open() as file:
        return {int(row["iteration"]): float(row["seconds"]) for row in csv.DictReader(file)}


def test_checks_keep_their_times_and_the_summary_tells_of_the_resume(held):
    # Under another name the loss takes no early checkpoint, so every iteration is repeated.
    run = held(keys={"problem.objective": "loss.py:Hostage"})
    (run.folder / "hostage.py").rename(run.folder / "loss.py")
    run.launch().busy(0)
    run.interrupt()
    first, before = read_result(run.out), checks_of(run)
    assert not first["resumed"] and max(before) > 0
    run.release()
    assert "across a resume" in run.launch("--resume").end().stdout
    result, after = run.assert_undisturbed(), checks_of(run)
    assert result["resumed"]
    assert {iteration: after[iteration] for iteration in before} == before
    assert list(after.values()) == sorted(after.values())
    assert result["seconds"]["solve"] > first["seconds"]["solve"]
