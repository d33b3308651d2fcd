"""Prints the performance table: python tests/benchmarks/run.py [SECTION...].

Peers come from `pip install ".[test,peers]"`. Every ratio is of two timings from this run.
"""

import contextlib
import functools
import importlib.util
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from cases import ROOT, SPHEROIDS, TEXTS, THEOPH

BEFORE_REWEIGHTING = "264e2db"
NLMIXR2 = os.environ.get("NLMIXR2_RSCRIPT", "")  # The command of an Rscript that has nlmixr2.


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


def row(work, measured, target, met, answer=""):
    print(
        f"| {work} | {measured} | {answer} | {target} | {'yes' if met else '**no**'} |", flush=True
    )


def faster(work, ours, theirs, target, answer="", right=True):
    """A fast answer that is not `right` does not meet its target."""
    text = f"{theirs / ours:.1f} times as fast ({ours:.2f} s against {theirs:.2f} s)"
    row(work, text, f"at least {target}", right and theirs / ours >= target, answer)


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
            f"fit and 7 profiles, {form}, warm, against pyPESTO", found["ours"], found["theirs"], 10
        )
        walls = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                runs = case("theirs", form), *(case("ours", form, cache=cache) for _ in range(2))
            walls.append([run["wall"] for run in runs])
        theirs, cold, cached = (sorted(column)[1] for column in zip(*walls, strict=True))
        faster("the same in a fresh process", cold, theirs, 1.5)
        faster("the same with the disk cache filled", cached, theirs, 4)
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


NLME = """
library(nlme)
fit <- function() nlme(
  conc ~ Dose * exp(ka - V) / (exp(ka) - exp(CL - V)) *
    (exp(-exp(CL - V) * Time) - exp(-exp(ka) * Time)),
  Theoph, fixed = ka + CL + V ~ 1, random = pdDiag(ka + CL + V ~ 1),
  start = log(c(ka = 3.2, CL = 0.02, V = 0.92)))
found <- fit()
cat(median(replicate(5, system.time(fit())[["elapsed"]])), logLik(found))
"""
THEOPH_MAXIMUM = -179.951


def theoph():
    def in_r(code):
        seconds, loglik = subprocess.check_output(["Rscript", "-"], input=code, text=True).split()
        return {"seconds": float(seconds), "loglik": float(loglik)}

    with tempfile.TemporaryDirectory() as cache:
        every, one, nlmer, nlme = in_turn(
            *(functools.partial(case, "theoph", starts, cache=cache) for starts in (16, 1)),
            *(functools.partial(in_r, code) for code in (NLMER, NLME)),
        )
    saem = case("saem")
    for work, ours, theirs, target, answer in (
        ("warm default fit, against one by nlmer", every, nlmer, 3, f"{nlmer['loglik']:.2f}"),
        ("the same, against pynlme's SAEM", every, saem, 5, f"ka {saem['ka']:.2f}"),
        ("from one start, against nlme", one, nlme, 1, f"{nlme['loglik']:.2f}"),
    ):
        both = f"log-likelihood {ours['loglik']:.2f}; theirs {answer}"
        right = abs(ours["loglik"] - THEOPH_MAXIMUM) < 0.1
        faster(f"Theoph, {work}", ours["seconds"], theirs["seconds"], target, both, right)


def answers():
    with released(BEFORE_REWEIGHTING) as folder:
        for name, target in (("chicks", 8), ("theoph", 2.5)):
            now, then = case("analyse", name), case("analyse", name, package=folder)
            answer = "; ".join(
                f"{who} {run['loglik']:.2f} with {run['quantities']} quantities"
                for who, run in (("now", now), ("then", then))
            )
            work = f"analyse {name}, fresh, against {BEFORE_REWEIGHTING}"
            faster(
                work,
                now["wall"],
                then["wall"],
                target,
                answer,
                now["loglik"] > then["loglik"] - 0.3,
            )
        now, then = case("refit"), case("refit", package=folder)
    for name in ("correlation", "groups"):
        new, old = now[name], then[name]
        text = f"{new['seconds']:.2f} s against {old['seconds']:.1f} s"
        answer = f"now {new['loglik']:.2f}; then {old['loglik']:.2f}"
        row(f"refit the chicks with {name}", text, "under a second", new["seconds"] < 1, answer)


def levels():
    found = case("levels")
    for kind in ("series", "snapshots"):
        few, many = found[f"{kind} 6 with"], found[f"{kind} 60 with"]
        costlier(f"{kind} in 6 batches, against no level", few, found[f"{kind} 6 without"], 3)
        costlier(f"{kind} in 60 batches, against no level", many, found[f"{kind} 60 without"], 3)
        costlier(f"{kind} in 60 batches, against 6", many, few, 10)


def covariates():
    found = case("covariates")
    ratio = found["search"] / found["fit"]
    text = f"{ratio:.1f} times ({found['search']:.2f} s against {found['fit']:.2f} s)"
    work = "phenobarbital's 16 pairs, against a fit"
    row(work, text, "at most 3", ratio <= 3, found["selected"])


def structures():
    found = case("structures")
    text = f"median {found['median']:.2f} s, longest {found['longest']:.1f} s"
    met = found["median"] < 2 and found["longest"] < 60 and found["right"] == 26
    row("identifiability of 26 models", text, "2 s, 60 s", met, f"{found['right']} right")


def plans():
    found = case("plans")
    for kind in ("series", "snapshots"):
        row(f"five times for {kind}", f"{found[kind]:.1f} s", "10 s", found[kind] <= 10)
    row("a drag of the Design tab", f"{found['drag']:.2f} s", "0.3 s", found["drag"] <= 0.3)


def grid():
    from real import GRID

    with released(BEFORE_REWEIGHTING) as folder:
        for name, (*_, objective, _) in GRID.items():
            now, then = case("grid", name), case("grid", name, package=folder)
            answer = f"{now['verdict']}; objective {now['objective']:.1f}, then "
            answer += f"{then['objective']:.1f}, FOCEI's {objective:.1f}"
            right = now["verdict"] == "Fit: converged" and now["objective"] < objective + 1
            work = f"{name} doses, fresh, against {BEFORE_REWEIGHTING}"
            faster(work, now["wall"], then["wall"], 3, answer, right)


SAEM = """
suppressMessages(library(nlmixr2))
rows <- read.csv("{file}")
rows <- rows[{rows}, c("ID", "TIME", "DV", "AMT", "EVID")]
rows <- rows[rows$EVID != 2, ]
rows$CMT <- ifelse(rows$EVID == 0, "A", "{dosed}")
equations <- function() {{
  ini({{ {starts}; noise <- 0.3 }})
  model({{ {parameters}; {rates}; y <- A / V; y ~ prop(noise) }})
}}
fit <- nlmixr2(equations, rows, "saem", saemControl(print = 0), tableControl(cwres = FALSE))
cat("\\n", fixef(fit)[1:{count}])
"""


def nlmixr2():
    """Fit the grid by SAEM with its defaults, from our starts. Both compile within the time."""
    from real import GRID, OUTSIDE

    for name, (file, where, _, medians, *_) in GRID.items():
        oral = "KA" in medians
        loss = "VM * A / V / (KM + A / V)" if "VM" in medians else "CL / V * A"
        code = SAEM.format(
            file=OUTSIDE / f"pk_grid/{file}.csv",
            rows="rows$SD == 1" if where else "TRUE",
            dosed="depot" if oral else "A",
            starts="; ".join(f"l{k} <- {m + 0.405}; e{k} ~ 0.2" for k, m in medians.items()),
            parameters="; ".join(f"{k} <- exp(l{k} + e{k})" for k in medians),
            rates=f"d/dt(depot) <- -KA * depot; d/dt(A) <- KA * depot - {loss}"
            if oral
            else f"d/dt(A) <- -{loss}",
            count=len(medians),
        )
        ours, began = case("grid", name), time.perf_counter()
        command = [*shlex.split(NLMIXR2), "-"]
        printed = subprocess.check_output(command, input=code, text=True, stderr=subprocess.PIPE)
        seconds, theirs = time.perf_counter() - began, printed.splitlines()[-1].split()
        pairs = zip(ours["medians"], map(float, theirs), strict=True)
        answer = f"log medians differ by at most {max(abs(a - b) for a, b in pairs):.3f}"
        faster(f"{name} doses, fresh, against nlmixr2's SAEM", ours["wall"], seconds, 1, answer)


def subjects():
    few, many = case("grid", "bolus"), case("grid", "bolus", 10)
    time, memory = (many[key] / few[key] for key in ("wall", "peak"))
    row(
        "bolus doses, 1,200 subjects against 120",
        f"{time:.1f} times the time ({many['wall']:.0f} s) and {memory:.1f} times the memory",
        "at most 11",
        max(time, memory) <= 11,
        f"objective {many['objective'] / 10:.1f} per copy",
    )


def neurons():
    ours, published = case("neurons", "rounded"), case("neurons", "published")
    answer = (
        f"{ours['verdict']}; log-likelihood {ours['loglik']:.1f}, weight {ours['weight']:.2f}; "
    )
    answer += f"from the published values {published['loglik']:.1f}"
    right = ours["loglik"] > published["loglik"] - 1 and 0.1 < ours["weight"] < 0.9
    met = right and ours["verdict"] == "Fit: converged" and ours["cpu"] < 300 and ours["peak"] < 2
    text = f"{ours['cpu'] / 60:.1f} CPU minutes, {ours['peak']:.2f} GB"
    row("76,000 neurons, default fit", text, "5 minutes, 2 GB", met, answer)


@contextlib.contextmanager
def released(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "nbrandparam"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def large():
    with released("9483966") as folder:
        now, then = case("large"), case("large", package=folder)
    answer = "; ".join(
        f"{who} {run['loglik']:.2f} with {run['identifiable']} identifiable"
        for who, run in (("now", now), ("then", then))
    )
    right = now["loglik"] > then["loglik"] - 0.01 and now["identifiable"] == then["identifiable"]
    work = f"20 random parameters, fit and 40 profiles ({now['peak']:.2f} GB), against 9483966"
    faster(work, now["wall"], then["wall"], 5, answer, right and now["peak"] < 2)


def release():
    """Compare with the release that had only moment matching."""
    with released("9483966") as folder:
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
    for density, target, words in (("normal", 1.3, "flat"), ("gamma", 2, ""), ("mixture", 2, "")):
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
    costlier("one draw of nodes, 480 subjects against 48", found["480 16"], found["48 16"], 10)
    costlier("one draw of nodes, 160 doses each against 16", found["48 160"], found["48 16"], 10)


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


def guessing():
    found = case("guessing")
    costlier("guess and read 500,000 rows, against reading", found["guess"], found["read"], 2)


def memory():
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
            f"tutorial {path.name.partition('_')[0]}, empty cache",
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
FILES = {"pypesto": SPHEROIDS, "release": SPHEROIDS, "theoph": THEOPH, "answers": THEOPH}
FILES |= dict.fromkeys(
    ("grid", "nlmixr2", "subjects", "neurons", "covariates", "structures"),
    ROOT.parent / "shared/outside",
)
SECTIONS = {
    f.__name__: f
    for f in (
        likelihood,
        pypesto,
        theoph,
        answers,
        levels,
        covariates,
        structures,
        plans,
        grid,
        nlmixr2,
        subjects,
        neurons,
        large,
        release,
        numpyro,
        scaling,
        doses,
        workbook,
        guessing,
        memory,
        tutorials,
        slider,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        raise SystemExit(f"Unknown {unknown}. The sections are {', '.join(SECTIONS)}.")
    print("| work | measured | answer | target | met |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or SECTIONS:
        if name in ("pypesto", "numpyro") and not importlib.util.find_spec(name):
            NOTES.append(f'{name} was skipped. Install it with: pip install ".[peers]"')
        elif name == "theoph" and not shutil.which("Rscript"):
            NOTES.append("theoph was skipped. It needs R with lme4 and nlme.")
        elif name == "nlmixr2" and not NLMIXR2:
            NOTES.append("nlmixr2 was skipped. Set NLMIXR2_RSCRIPT to an Rscript that has it.")
        elif name in FILES and not FILES[name].exists():
            NOTES.append(f"{name} was skipped. It needs {FILES[name]}.")
        else:
            SECTIONS[name]()
    print("\n" + "\n".join(f"- {note}" for note in NOTES))
