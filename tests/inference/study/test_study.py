import json
import os
from pathlib import Path

import numpy as np
import pytest
from common import LEVEL, StopAfter

import nbrandparam as rp
from nbrandparam._progress import Monitor

POPULATION = {"mu": 5, "eps": rp.Noise(rp.Known(1))}
DESIGNS = {"small": {"times": [0], "n": 25}, "large": {"times": np.array([0]), "n": 100}}


def run(replicates=6, **options):
    return rp.study(LEVEL, POPULATION, DESIGNS, replicates, **options)


def test_widths_and_coverage_are_the_textbook_ones():
    table = run(100).table()
    assert table["median width"].tolist() == pytest.approx([2 * 1.96 / 5, 2 * 1.96 / 10], rel=1e-3)
    assert table["coverage"].tolist() == pytest.approx([0.95, 0.95], abs=3 * 0.022)
    assert table["replicates"].tolist() == [100, 100]


def test_failed_replicates_count_as_misses():
    model = rp.Model("observe y = log(k) + eps")
    population = {"k": rp.Normal(2, rp.Known(1)), "eps": rp.Noise(rp.Known(1))}
    found = rp.study(model, population, {"times": [0], "n": 30}, 12, density="normal")
    row = found.table().iloc[0]
    assert 0 < row["failed"] < row["replicates"] == 12
    assert round(12 * row["coverage"]) <= 12 - row["failed"]
    assert "no finite value" in found.warnings[0]


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    whole, journal = run(), tmp_path / "study.jsonl"
    part = run(resume=journal, progress=StopAfter(5))
    assert "Only 5 of 12" in part.warnings[0]
    journal.write_bytes(journal.read_bytes()[:-20])  # As a kill would leave it.
    assert run(resume=journal).records.equals(whole.records)
    assert run(resume=part).records.equals(whole.records)
    with pytest.raises(rp.InputError, match="another model, population, design, seed"):
        run(resume=journal, seed=1)
    monkeypatch.delattr("nbrandparam.inference.study.workers.run_replicate")
    assert run(resume=journal).records.equals(whole.records)  # So nothing ran again.


def test_a_file_that_is_no_journal_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(rp.InputError, match="not a study's journal"):
        run(resume=tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "my notes"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_cluster_gives_the_same_study_and_survives_a_lost_worker():
    distributed = pytest.importorskip("distributed")

    class Killer(Monitor):
        killed = None

        def update(self, label, done, partial=None):
            if partial and not self.killed:
                self.killed = next(iter(client.run(os.getpid).values()))
                os.kill(self.killed, 9)

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        killer = Killer()
        found = run(40, client=client, progress=killer)
    assert killer.killed
    assert found.records.equals(run(40).records)


def sloped(factor, shift=0.0):
    def line(t, p):
        return factor * p["k"] * t + shift + p["eps"]

    model = rp.Model.from_function(line, ["k", "eps"], ["y"])
    return model, {"k": 2.0, "eps": rp.Noise(1.0)}, {"times": [1, 2], "n": 10}


@pytest.mark.slow
def test_a_study_does_not_resume_with_other_functions(tmp_path):
    journal = tmp_path / "study.jsonl"
    first = rp.study(*sloped(1), 2, resume=journal)
    rp.save(first, tmp_path / "study.nbrp")
    written, bare = journal.read_bytes(), rp.load(tmp_path / "study.nbrp")
    for resume in (journal, first, bare):
        with pytest.raises(rp.InputError, match="these Python functions give other values"):
            rp.study(*sloped(2), 2, resume=resume)
        assert rp.study(*sloped(1), 2, resume=resume).records.equals(first.records)
    with pytest.raises(rp.InputError, match="other values"):
        rp.study(*sloped(1, shift=5), 2, resume=journal)
    assert journal.read_bytes() == written


@pytest.mark.parametrize("name", ["version1.jsonl", "version1_functions.jsonl", "version2.jsonl"])
def test_a_journal_of_an_earlier_release_resumes_with_its_numbers(name, tmp_path):
    journal = tmp_path / name
    journal.write_bytes(Path(__file__).with_name(name).read_bytes())
    lines = [json.loads(line) for line in journal.read_text().split("\n")[1:] if line]
    given = LEVEL, {"mu": 5.0, "eps": rp.Noise(1.0)}, {"times": [0], "n": 20}
    if "functions" in name:
        given = sloped(1)
        with pytest.raises(rp.InputError, match="other values"):
            rp.study(*sloped(2), 3, resume=journal)
    records = rp.study(*given, 3, resume=journal).records
    assert records["replicate"].tolist() == [0, 0, 1, 1, 2, 2]
    assert records["low"][:4].tolist() == [row[2] for line in lines for row in line["rows"]]
