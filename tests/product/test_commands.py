import io
import urllib.error

import numpy as np
import pandas as pd
import pytest
from common import level_problem
from product.tutorial_pages import TUTORIALS

import nbrandparam as rp
from nbrandparam import cli
from nbrandparam.examples import real_data


def test_demo_prints_the_verdicts(capsys):
    assert cli.main(["demo"]) == 0
    rows = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    assert "identifiable" in rows["R.sd"]
    assert "one-sided" in rows["r0.sd"]


def test_the_working_copy_of_the_tutorials_is_never_overwritten(tmp_path):
    first, second, *_ = cli.copy_tutorials(tmp_path / "course")
    assert first.name.startswith("0_")
    first.write_text("my edits")
    second.unlink()
    assert len(cli.copy_tutorials(tmp_path / "course")) == 1 + len(TUTORIALS)
    assert first.read_text() == "my edits"
    assert second.read_bytes() == (cli.tutorial_folder() / second.name).read_bytes()


def test_run_writes_results_and_its_status_tells_how_it_went(tmp_path, capsys):
    y, out = np.random.default_rng(0).normal(5, 1, 30), tmp_path / "out"
    rp.save(level_problem(y), tmp_path / "good.nbrp")
    rp.save(level_problem([2.0, 2.0]), tmp_path / "hopeless.nbrp")

    def run(name, *options):
        return cli.main(["run", str(tmp_path / name), "--out", str(out), *options])

    assert run("good.nbrp", "--sample", "adaptive-metropolis", "--draws", "3000") == 0
    assert pd.read_csv(out / "fit.csv")["estimate"].tolist() == pytest.approx([y.mean(), y.std()])
    assert list(rp.load(out / "results.nbrp")) == ["fit", "profiles", "check", "posterior"]
    assert "Posterior" in (out / "report.html").read_text()
    assert run("good.nbrp") == 1
    assert "--overwrite" in capsys.readouterr().err
    assert run("absent.nbrp", "--overwrite") == 1
    assert run("hopeless.nbrp", "--overwrite") == 3
    assert "did not converge" in capsys.readouterr().err
    assert not (out / "posterior.csv").exists()


@pytest.fixture
def network(tmp_path, monkeypatch):
    """Stand in for the download: it serves `network["content"]`, or fails without any."""
    served = {"requests": []}

    def urlopen(url, timeout):
        served["requests"].append(url)
        if "content" not in served:
            raise urllib.error.URLError("no route")
        return io.BytesIO(served["content"])

    monkeypatch.setattr(real_data.urllib.request, "urlopen", urlopen)
    monkeypatch.setenv("NBRANDPARAM_CACHE", str(tmp_path))
    monkeypatch.delenv("NBRANDPARAM_DATA", raising=False)
    return served


def test_the_real_data_are_fetched_once_and_checked(network, shared, tmp_path):
    network["content"] = shared("data/ConfocalData.csv").read_bytes()
    assert len(rp.examples.spheroids()) == len(rp.examples.spheroids()) == 108
    assert network["requests"] == [real_data.URL]
    (tmp_path / "ConfocalData.csv").write_text("damaged")
    assert set(rp.examples.spheroids(None, None).conditions) == {"cell_line", "seeding"}


def test_without_the_real_data_the_error_says_how_to_get_them(network, tmp_path, monkeypatch):
    with pytest.raises(
        rp.InputError, match=r"could not be fetched.*Download https.*NBRANDPARAM_DATA"
    ):
        rp.examples.spheroids()
    network["content"] = b"something else"
    with pytest.raises(rp.InputError, match="SHA-256 differs"):
        rp.examples.spheroids()
    assert not list(tmp_path.iterdir())
    monkeypatch.setenv("NBRANDPARAM_DATA", str(tmp_path))
    with pytest.raises(rp.InputError, match=r"has no ConfocalData.csv"):
        rp.examples.spheroids()
