"""Prints the performance table: python tests/benchmarks/run.py [SECTION...].

Peers come from `pip install ".[test,peers]"`. Every ratio is of two timings from this run.
"""

import functools
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from cases import ROOT, SPHEROIDS, TEXTS, THEOPH


def case(*arguments, cache=None, package=None):
    """Run a case in a new process, with an empty cache unless one is given."""
    with tempfile.TemporaryDirectory() as empty:
        env = os.environ | {"NBRANDPARAM_CACHE": cache or empty}
        env |= {"PYTHONPATH": package} if package else {}
        command = [sys.executable, str(Path(__file__).with_name("cases.py")), *map(str, arguments)]
        began = time.perf_counter()
        done = subprocess.run(command, env=env, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{arguments} failed:\n{done.stderr[-3000:]}")
    return json.loads(done.stdout.splitlines()[-1]) | {"wall": time.perf_counter() - began}


def in_turn(*calls):
    """Run cases in turn five times, since a machine's speed drifts, and return each median run."""
    runs = zip(*([call() for call in calls] for _ in range(5)), strict=True)
    return [sorted(own, key=lambda run: run["seconds"])[2] for own in runs]


def row(work, measured, target, met):
    print(f"| {work} | {measured} | {target} | {'yes' if met else '**no**'} |", flush=True)


def faster(work, ours, theirs, target):
    text = f"{theirs / ours:.1f} times as fast ({ours:.2f} s against {theirs:.2f} s)"
    row(work, text, f"at least {target}", theirs / ours >= target)


def costlier(work, larger, smaller, target, words=""):
    text = f"{larger / smaller:.1f} times ({1e3 * larger:.2f} ms against {1e3 * smaller:.2f} ms)"
    row(work, text, words or f"at most {target}", larger / smaller <= target)


def likelihood():
    found = case("likelihood")
    for density, target in (("normal", 3), ("gamma", 6)):
        work = f"one likelihood, two-pool ODE, {density} density, against fixed parameters"
        costlier(work, found[density], found["fixed"], target)


def pypesto():
    for form in TEXTS:
        found = case("warm", form)
        faster(
            f"fit and 7 profiles, {form}, warm, against pyPESTO", found["ours"], found["theirs"], 5
        )
        walls = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                runs = case("theirs", form), *(case("ours", form, cache=cache) for _ in range(2))
            walls.append([run["wall"] for run in runs])
        theirs, cold, cached = (sorted(column)[1] for column in zip(*walls, strict=True))
        faster("the same in a fresh process", cold, theirs, 1)
        faster("the same with the disk cache filled", cached, theirs, 2)
        for who, answer in zip(("pyPESTO", "nbrandparam"), runs, strict=False):
            ends = (
                f"{name} [{low:.4g}, {high:.4g}]"
                for name, (low, high) in sorted(answer["intervals"].items())
            )
            NOTES.append(f"{who}, {form}: log-likelihood {answer['loglik']:.4f}; {', '.join(ends)}")


# The same model and starting values as in cases.theoph.
NLMER = """
suppressMessages(library(lme4))
curve <- deriv(
  ~ Dose * exp(ka - V) / (exp(ka) - exp(CL - V)) * (exp(-exp(CL - V) * t) - exp(-exp(ka) * t)),
  c("ka", "CL", "V"), function(Dose, t, ka, CL, V) {})
fit <- function() nlmer(
  conc ~ curve(Dose, Time, ka, CL, V) ~ (0 + ka | Subject) + (0 + CL | Subject) + (0 + V | Subject),
  Theoph, start = log(c(ka = 3.2, CL = 0.02, V = 0.92)))
found <- fit()
cat(median(replicate(5, system.time(fit())[["elapsed"]])), logLik(found))
"""


def nlmer():
    def peer():
        seconds, loglik = subprocess.check_output(["Rscript", "-"], input=NLMER, text=True).split()
        return {"seconds": float(seconds), "loglik": float(loglik)}

    with tempfile.TemporaryDirectory() as cache:
        ours, theirs = in_turn(lambda: case("theoph", cache=cache), peer)
    faster("Theoph, warm default fit, against one by nlmer", ours["seconds"], theirs["seconds"], 1)
    NOTES.append(f"Theoph: log-likelihood {ours['loglik']:.2f}; nlmer {theirs['loglik']:.2f}")


def release():
    """Compare with the release that had only moment matching."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", "9483966", "nbrandparam"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for form in TEXTS:
            run = functools.partial(case, "kept", form, cache=f"{folder}/cache")
            now, then = (r["seconds"] for r in in_turn(run, functools.partial(run, package=folder)))
            work = f"fit and 7 profiles, {form}, warm, against moment matching unchecked"
            costlier(work, now, then, 1.25)


def numpyro():
    # With unknown noise the latent model has a funnel at eps.sd = 0 and mixes badly, which
    # flatters the ratio and blurs the comparison of posteriors. With known noise it has none.
    for noise in ("estimated", "known"):
        peer = case("sampler", "numpyro", noise)
        NOTES.append(f"NumPyro, noise {noise}: {mixing(peer)}")
        for method in ("nuts", "adaptive-metropolis"):
            found = case("sampler", method, noise)
            ours, theirs = (run["ess"] / run["seconds"] for run in (found, peer))
            work = f"least ESS per second, {method}, noise {noise}, against NumPyro"
            text = f"{ours / theirs:.0f} times ({ours:.0f} against {theirs:.2g})"
            row(work, text, "at least 20", ours >= 20 * theirs)
            pairs = [(found["moments"][name], other) for name, other in peer["moments"].items()]
            apart = max(abs(a[0] - b[0]) / a[1] for a, b in pairs)
            errors = max(
                abs(a[0] - b[0]) / (a[1] ** 2 / a[2] + b[1] ** 2 / b[2]) ** 0.5 for a, b in pairs
            )
            NOTES.append(
                f"{method}, noise {noise}: {mixing(found)}; means within {apart:.2f} posterior sd "
                f"({errors:.1f} Monte Carlo errors) of NumPyro's"
            )


def mixing(run):
    return f"least ESS {run['ess']:.0f} in {run['seconds']:.1f} s, R-hat up to {run['rhat']:.3f}"


def scaling():
    found = case("rows")
    for density, target, words in (("normal", 1.3, "flat"), ("gamma", 10, "")):
        pair = found[f"{density} 1000000"], found[f"{density} 100000"]
        costlier(f"one likelihood, 1e6 rows against 1e5, {density} density", *pair, target, words)
    found = case("times")
    costlier(
        "one likelihood, ODE, 2,000 distinct times against 200", found["2000"], found["200"], 10
    )
    small, big = case("big_file", 100_000), case("big_file", 1_000_000)
    ratio = (big["read"] + big["fit"]) / (small["read"] + small["fit"])
    text = f"{ratio:.1f} times (read {big['read']:.1f} s, fit {big['fit']:.1f} s)"
    text += f"; peak {big['peak']:.2f} GB against {small['peak']:.2f}"
    row("read and fit, 1e6 rows against 1e5", text, "at most 10", ratio <= 10)


def doses():
    found = case("doses")
    costlier("one exact likelihood, 480 subjects against 48", found["480 16"], found["48 16"], 10)
    costlier("one exact likelihood, 160 doses each against 16", found["48 160"], found["48 16"], 10)


def workbook():
    small, big = case("workbook", 100_000), case("workbook", 1_000_000)
    ratio = big["seconds"] / small["seconds"]
    text = f"{ratio:.1f} times ({big['seconds']:.1f} s against {small['seconds']:.1f} s)"
    row(
        "read a workbook, 1e6 rows against 1e5",
        f"{text}; peak {big['peak']:.2f} GB",
        "about 10",
        ratio <= 12,
    )


def memory():
    found = case("large")
    text = f"{found['peak']:.2f} GB; 4 starts take {found['fit']:.0f} s"
    text += f", and 2 of the 40 profiles {found['profile']:.0f} s"
    row(
        "20 random parameters in a 10-state ODE", text, "2 GB", found["sound"] and found["peak"] < 2
    )
    found = case("edits")
    row(
        "a Workbench after 20 model edits, each explored and fitted",
        f"{found['peak']:.2f} GB",
        "2 GB",
        found["peak"] < 2,
    )


def tutorials():
    for path in sorted((ROOT / "tutorials").glob("[1-9]*.ipynb")):
        found = case("tutorial", path.name)
        text = f"{found['seconds']:.0f} s, {found['peak']:.2f} GB"
        row(
            f"tutorial {path.name[0]}, empty cache",
            text,
            "180 s, 2 GB",
            found["seconds"] < 180 and found["peak"] < 2,
        )


def slider():
    found = case("slider")
    text = f"{found['median']:.0f} ms, {found['compiled']} compilations"
    row(
        "a slider's redraw in the browser, median",
        text,
        "100 ms, none",
        found["median"] <= 100 and not found["compiled"],
    )


NOTES = []
FILES = {"pypesto": SPHEROIDS, "release": SPHEROIDS, "nlmer": THEOPH}
SECTIONS = {
    f.__name__: f
    for f in (
        likelihood,
        pypesto,
        nlmer,
        release,
        numpyro,
        scaling,
        doses,
        workbook,
        memory,
        tutorials,
        slider,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        raise SystemExit(f"Unknown {unknown}. The sections are {', '.join(SECTIONS)}.")
    print("| work | measured | target | met |\n|---|---|---|---|")
    for name in sys.argv[1:] or SECTIONS:
        if name in ("pypesto", "numpyro") and not importlib.util.find_spec(name):
            NOTES.append(f'{name} was skipped. Install it with: pip install ".[peers]"')
        elif name == "nlmer" and not shutil.which("Rscript"):
            NOTES.append("nlmer was skipped. It needs R with lme4.")
        elif name in FILES and not FILES[name].exists():
            NOTES.append(
                f"{name} was skipped. Set NBRANDPARAM_DATA to the folder of {FILES[name].name}."
            )
        else:
            SECTIONS[name]()
    print("\n" + "\n".join(f"- {note}" for note in NOTES))
