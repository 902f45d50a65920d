import json

from decagent.reproductions.claims import Claim, Reproduction, time_claim
from decagent.reproductions.experiment import Curve

TEXT = """A paper

Costs
  method  iterations  sent     error  settings
  quick        1,200   2.5   1.0e-09  step=0.123
  wild             3     7  diverged

Paper:    It is quick.
Measured: It took 3 s.
Verdict:  DISAGREES

Paper:    It is quick.
Measured: Only the simulator has the paper's random link times.
Verdict:  not tested

Not as in the paper:
- The data is new."""


def reproduction():
    quick = {"iteration": [1200], "vectors": [2.5], "error": [1e-9]}
    wild = {"iteration": [3], "vectors": [7], "error": [1e20]}
    curves = [Curve("quick", {"step": 0.12345}, quick, 1e-8), Curve("wild", {}, wild, 1e-8)]
    claim = Claim("time", "It is quick.", "It took 3 s.", False, {"seconds": 3})
    claims = [time_claim(claim, processes) for processes in (False, True)]
    result = Reproduction("A paper", claims, notes=["The data is new."])
    result.add_table("Costs", curves, {"vectors": "sent"})
    result.add_chart("costs", "Costs", curves, {"vectors": "sent"}, "error")
    return result


def test_the_text_has_tables_verdicts_and_notes():
    assert reproduction().as_text() == TEXT


def test_the_saved_file_has_the_keys_of_format_1(tmp_path):
    reproduction().save(tmp_path, {})
    saved = json.loads((tmp_path / "reproduction.json").read_text())
    (chart,) = saved["figures"]
    (panel,) = chart["panels"]
    parts = saved, saved["claims"][0], saved["tables"][0], chart, panel, panel["series"][0]
    assert [" ".join(part) for part in parts] == [
        "format paper claims tables figures notes",
        "name paper measured agrees figures",
        "title lines",
        "name title panels",
        "title x_label y_label series x_scale y_scale y_range",
        "label x y",
    ]
