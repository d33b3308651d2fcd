"""One measurement each, run in a process of its own: python cases.py NAME [ARGUMENT...].

A case prints its findings as JSON on the last line.
"""

import json
import os
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SPHEROIDS = (
    Path(os.environ.get("NBRANDPARAM_DATA") or ROOT.parent / "shared/data") / "ConfocalData.csv"
)
THEOPH = SPHEROIDS.with_name("Theoph.csv")
CHICKS = SPHEROIDS.with_name("ChickWeight.csv")
TEXTS = {
    "closed form": "observe radius = R / (1 + (R/r0 - 1) * exp(-lambda/3 * (t - 3))) + eps",
    "ODE": "dr/dt = lambda/3 * r * (1 - r/R)\nr(3) = r0\nobserve radius = r + eps",
}


def medians(calls, repeats):
    """Time calls in turn, so that a drift in the machine's speed touches all alike."""
    times = {name: [] for name in calls}
    for _ in range(repeats + 1):
        for name, call in calls.items():
            began = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - began)
    return {name: statistics.median(seconds[1:]) for name, seconds in times.items()}


def peak(who=resource.RUSAGE_SELF):
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def likelihood():
    import nbrandparam as rp

    gamma = rp.examples.nonlinear_two_pool(100, times=[10])
    fixed = dict(gamma.population) | {"k21": 0.6, "V21": 5}
    problems = {"gamma": gamma, "normal": gamma.replace(density="normal")}
    problems["fixed"] = gamma.replace(population=fixed, density="normal")
    return medians({name: problem.loglik for name, problem in problems.items()}, 1000)


def doses():
    """Time one draw of nodes by subjects and doses. Every subject has its own regimen."""
    import numpy as np
    import pandas as pd

    import nbrandparam as rp
    from nbrandparam.inference.setup import setup_of

    model = rp.Model("A -> ; k*A/(1 + A/50)\nA(0) = 0\nobserve y = A + eps")
    population, rng, calls = (
        {"k": rp.LogNormal(0.2, 0.3), "eps": rp.Noise(1)},
        np.random.default_rng(0),
        {},
    )
    for subjects, count in ((48, 16), (480, 16), (48, 160)):
        times = np.sort(rng.uniform(0, 12 * count, (subjects, count + 4)))
        amounts = rng.permuted(np.tile([10.0] * count + [0.0] * 4, (subjects, 1)), axis=1)
        frame = pd.DataFrame({"t": times.ravel(), "AMT": amounts.ravel()})
        frame = frame.assign(id=frame.index // (count + 4), y=4.0 * (frame.AMT == 0))
        data = rp.Data(frame, "t", "y", "id", doses={"A": "AMT"})
        setup = setup_of(rp.Problem(model, population, data, method="exact"))
        calls[f"{subjects} {count}"] = lambda s=setup: s.rules.reweighted(1, s.space.start).nodes
    return medians(calls, 5)


def ours(form):
    import nbrandparam as rp

    given = {"r0": rp.Normal(180, 5), "lambda": rp.Normal(0.6, 0.05), "R": rp.Normal(350, 15)}
    where = {"CellLine": "983b", "InitialCondition": 5000}
    data = rp.Data.read(SPHEROIDS, time="Day", outputs={"radius": "R"}, where=where)
    problem = rp.Problem(rp.Model(TEXTS[form]), given | {"eps": rp.Noise(4)}, data)
    profiles = problem.fit(progress=False).profile(progress=False)
    return {
        "loglik": profiles.fit.loglik,
        "intervals": {n: p.interval for n, p in profiles.items()},
    }


def theirs(form):
    import peers

    return peers.pypesto_analysis(peers.objective(SPHEROIDS, form == "ODE"))


def warm(form):
    import peers

    cost = peers.objective(SPHEROIDS, form == "ODE")
    return medians({"ours": lambda: ours(form), "theirs": lambda: peers.pypesto_analysis(cost)}, 3)


def theoph(count=16):
    """Time warm default fits, from starts that are off by a factor of 2."""
    import nbrandparam as rp

    model = rp.Model("k = CL/V \n observe y = Dose*ka/(V*(ka - k))*(exp(-k*t) - exp(-ka*t)) + eps")
    starts = {"ka": (3.2, 0.33), "CL": (0.02, 0.54), "V": (0.92, 0.07)}
    population = {name: rp.LogNormal(*start) for name, start in starts.items()}
    data = rp.Data.read(THEOPH, "Time", {"y": "conc"}, "Subject", conditions="Dose")

    def fit():
        return rp.Problem(model, population | {"eps": rp.Noise(0.35)}, data).fit(
            int(count), progress=False
        )

    return medians({"seconds": fit}, 5) | {"loglik": fit().loglik}


def analyse(name):
    """Give the whole answer for the chicks or Theoph, with whichever release is imported."""
    import nbrandparam as rp

    if name == "chicks":
        data, model = rp.Data.read(CHICKS, "Time", "weight", "Chick", conditions="Diet"), "logistic"
    else:
        data, model = rp.Data.read(THEOPH, "Time", "conc", "Subject", conditions="Dose"), "oral"
    fit = rp.analyse(data, model, progress=False).fit
    return {"loglik": fit.loglik, "quantities": len(fit.values)}


def levels():
    """Time warm default fits of tumours with and without a level, by the number of batches."""
    import numpy as np

    import nbrandparam as rp

    sys.path.insert(0, str(ROOT / "tests"))
    from validation.batches import GROWTH, STARTS, tumours

    calls = {}
    for series, count in ((True, 6), (True, 60), (False, 6), (False, 60)):
        days = {"Day": np.repeat(np.arange(count), 5 if series else 18)}
        data = tumours(np.random.default_rng(0), days, series, "Day")
        own = STARTS if series else STARTS | {"eps": rp.Noise(rp.Known(0.08))}
        for name, given in (("with", {"Day": {"r": 0.1}}), ("without", {})):
            problem = rp.Problem(GROWTH, rp.Population(own, levels=given), data)
            label = f"{'series' if series else 'snapshots'} {count} {name}"
            calls[label] = lambda problem=problem: problem.replace().fit(progress=False)
    return medians(calls, 1)


def covariates():
    """Time phenobarbital's warm default fit, and the search of its 16 pairs."""
    import nbrandparam as rp

    tried = ["WGT", "APGR", "CV1", "CV2", "CV3", "CVD1", "CVD2", "CVD3"]
    path = ROOT.parent / "shared/outside/covariates/pheno_ch.csv"
    data = rp.Data.read(path, "TIME", {"y": "DV"}, "ID", conditions=tried, doses={"A": "AMT"})
    model = rp.Model("dA/dt = -CL/V*A \n A(0) = 0 \n observe y = A/V + eps")
    own = {"CL": rp.LogNormal(0.01, 0.3), "V": rp.LogNormal(1, 0.3), "eps": rp.Noise(2)}
    fit = rp.Problem(model, own, data).fit(progress=False)
    calls = {
        "fit": lambda: rp.Problem(model, own, data).fit(progress=False),
        "search": lambda: fit.covariates(tried, progress=False),
    }
    return medians(calls, 2) | {"selected": str(dict(calls["search"]().selected))}


def refit():
    """Time the chicks' first refit with a correlation, and then with groups."""
    import nbrandparam as rp

    data = rp.Data.read(CHICKS, "Time", "weight", "Chick", conditions="Diet")
    model = rp.Model("observe weight = K/(1 + (K/x0 - 1)*exp(-r*t))*(1 + eps)")
    starts = {"K": (300, 0.8), "r": (0.13, 0.3), "x0": (40, 0.03)}
    own = {name: rp.LogNormal(*start) for name, start in starts.items()} | {"eps": rp.Noise(0.05)}
    rp.Problem(model, own, data).fit(1, progress=False)
    grouped = own | {"K": rp.LogNormal(rp.Estimate(300, by="Diet"), 0.8)}
    found = {}
    for name, population in (
        ("correlation", rp.Population(own, {("K", "r"): 0})),
        ("groups", grouped),
    ):
        began = time.perf_counter()
        fit = rp.Problem(model, population, data).fit(1, progress=False)
        found[name] = {"seconds": time.perf_counter() - began, "loglik": fit.loglik}
    return found


def saem():
    import peers

    found = []
    return medians({"seconds": lambda: found.append(peers.saem(THEOPH))}, 3) | {"ka": found[-1]}


def grid(name, copies=1):
    """Fit a row of nlmixr2's grid. The objective is NONMEM's, without the constant."""
    import numpy as np
    import real

    problem = real.grid_problem(name, int(copies))
    fit = problem.fit(progress=False)
    objective = -2 * fit.loglik - len(problem.data) * np.log(2 * np.pi)
    medians = [np.log(value) for key, value in fit.values.items() if key.endswith(".median")]
    verdict = repr(fit).partition("\n")[0]
    return {"objective": objective, "medians": medians, "verdict": verdict, "peak": peak()}


def neurons(start):
    import real

    problem = real.neurons(published=start == "published")
    fit = problem.fit([problem.start] if start == "published" else 16, progress=False)
    return {
        "loglik": fit.loglik,
        "weight": fit.values["subpopulation[0].weight"],
        "verdict": repr(fit).partition("\n")[0],
        "cpu": time.process_time(),
        "peak": peak(),
    }


def kept(form):
    """Time the spheroids, which keep moment matching, with whichever release is imported."""
    return medians({"seconds": lambda: ours(form)}, 5)


def _posterior(seconds, draws):
    from nbrandparam.inference.sample.convergence import diagnose

    found = {name: diagnose(x) for name, x in draws.items()}
    return {
        "seconds": seconds,
        "ess": min(ess for _, ess, _ in found.values()),
        "rhat": max(rhat for rhat, _, _ in found.values()),
        "moments": {name: [x.mean(), x.std(), found[name][1]] for name, x in draws.items()},
    }


def sampler(method, noise):
    os.environ["JAX_NUM_CPU_DEVICES"] = "2" if method == "numpyro" else "1"
    import nbrandparam as rp

    problem = rp.examples.logistic(n=100)
    if noise == "known":
        problem = problem.replace(
            population=problem.population.replace({"eps": rp.Noise(rp.Known(4))})
        )
    if method == "numpyro":
        import peers

        data = problem.data
        return _posterior(
            *peers.hierarchical(data.times, data.values[:, 0], problem.start, problem.bounds)
        )
    problem.fit(progress=False).sample(method, draws=10, warmup=10, progress=False)
    began = time.perf_counter()
    posterior = problem.fit(progress=False).sample(method, progress=False)
    return _posterior(time.perf_counter() - began, posterior.draws)


def rows():
    import nbrandparam as rp

    problems = {}
    for count in (100_000, 1_000_000):
        gamma = rp.examples.logistic(n=count // 8)
        problems |= {f"gamma {count}": gamma, f"normal {count}": gamma.replace(density="normal")}
        rates = rp.Mixture([rp.Normal(0.9, 0.05), rp.Normal(1.1, 0.05)], [0.4, 0.6])
        mixed = gamma.population.replace({"lambda": rates})
        problems[f"mixture {count}"] = rp.Problem(gamma.model, mixed, gamma.data)
    found = {}
    for density in (
        "normal",
        "gamma",
        "mixture",
    ):  # Apart, so that one does not empty the other's CPU cache.
        found |= medians({k: p.loglik for k, p in problems.items() if density in k}, 100)
    return found


def big_file(count):
    import nbrandparam as rp

    example = rp.examples.logistic(n=int(count) // 8)
    example.fit(1, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.csv"
        example.data.to_csv(path)
        began = time.perf_counter()
        data = rp.Data.read(path, time="time", outputs="radius")
    read = time.perf_counter()
    fit = example.replace(data=data).fit(progress=False)
    assert fit.converged
    return {"read": read - began, "fit": time.perf_counter() - read, "peak": peak()}


def workbook(count):
    import numpy as np
    import openpyxl

    import nbrandparam as rp

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["Mouse", "Day", "Volume"])
    for i, y in enumerate(np.random.default_rng(0).lognormal(5, 1, int(count)).tolist()):
        sheet.append([f"m{i // 10}", i % 10, y])
    with tempfile.TemporaryDirectory() as folder:
        book.save(path := Path(folder) / "rows.xlsx")
        began = time.perf_counter()
        assert len(rp.Data.read(path, "Day", "Volume", "Mouse")) == int(count)
    return {"seconds": time.perf_counter() - began, "peak": peak()}


def guessing():
    import numpy as np
    import pandas as pd

    import nbrandparam as rp

    rng, who, day = np.random.default_rng(0), *np.divmod(np.arange(500_000), 10)
    volume = rng.lognormal(4, 0.2, 50_000)[who] * rng.lognormal(0.2 * day, 0.05)
    frame = pd.DataFrame({"Mouse": who, "Group": who % 2, "Day": day, "Volume": volume.round(2)})
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "rows.csv", index=False)
        calls = {
            "read": lambda: rp.Data.read(path, "Day", "Volume", "Mouse", conditions="Group"),
            "guess": lambda: rp.Data.guess(path),
        }
        return medians(calls, 3)


def times():
    import numpy as np

    import nbrandparam as rp

    def problem(count):
        return rp.examples.logistic(n=1, times=np.linspace(0, 14, count), ode=True)

    return medians({str(count): problem(count).loglik for count in (200, 2000)}, 100)


def large(count=40):
    """A chain of ten pools, each with a random rate and a random initial amount."""
    import numpy as np

    import nbrandparam as rp

    lines, population = [], {}
    for i in range(10):
        inflow = f"k{i - 1}*x{i - 1}" if i else ""
        lines += [
            f"dx{i}/dt = {inflow} - k{i}*x{i}",
            f"x{i}(0) = a{i}",
            f"observe y{i} = x{i} + e{i}",
        ]
        population |= {f"k{i}": rp.Normal(0.5 + 0.05 * i, 0.04), f"a{i}": rp.Normal(10, 1)}
        population[f"e{i}"] = rp.Noise(rp.Known(0.1))
    model = rp.Model("\n".join(lines))
    data = rp.simulate(model, population, np.array([0, 1, 2, 4]), 50, progress=False)
    began = time.perf_counter()
    fit = rp.Problem(model, population, data).fit(progress=False)
    fitted = time.perf_counter()
    profiles = fit.profile(fit.problem.names[:: 40 // int(count)], progress=False)
    return {
        "fit": fitted - began,
        "profile": time.perf_counter() - fitted,
        "loglik": profiles.fit.loglik,
        "identifiable": sum(p.verdict == "identifiable" for p in profiles.values()),
        "peak": peak(),
    }


def edits():
    import nbrandparam as rp

    bench = rp.Workbench(rp.examples.logistic(ode=True))
    editor, fitter, _ = map(bench.panel, ("model", "fit", "explore"))
    text = editor.equations.value
    for i in range(20):
        editor.equations.value = text.replace("lambda/3", f"lambda/{3 + (i + 1) / 100}")
        bench.wait()
        fitter.button.click()
        bench.wait()
        assert bench.fit.problem is bench.problem
    return {"peak": peak()}


def tutorial(name):
    import nbclient
    import nbformat

    os.environ["NBRANDPARAM_DATA"] = str(SPHEROIDS.parent)
    notebook, began = nbformat.read(ROOT / "tutorials" / name, 4), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, timeout=600)
    return {"seconds": time.perf_counter() - began, "peak": peak(resource.RUSAGE_CHILDREN)}


# From a key press on the slider to the end of the frame in which each plot has painted new data.
_NUDGE = """async (right) => {
  const painted = (view) => new Promise((done) => {
    const curve = view.model.renderers.find((r) => r.glyph.type == "Line").data_source;
    const before = curve.data;
    const slot = () => {
      if (curve.data === before) return;
      view.repainted.disconnect(slot);
      setTimeout(() => done(performance.now() - began));
    };
    view.repainted.connect(slot);
  });
  const waits = Bokeh.index.roots.filter((v) => v.repainted && v.el.offsetWidth).map(painted);
  const handle = [...document.querySelectorAll(".noUi-handle")].find((h) => h.offsetWidth);
  const began = performance.now();
  handle.dispatchEvent(new KeyboardEvent("keydown", {key: right ? "ArrowRight" : "ArrowLeft"}));
  return Math.max(...await Promise.all(waits));
}"""


def structures():
    sys.path.insert(0, str(ROOT / "tests"))
    from common import structural_model

    import nbrandparam as rp

    cases = json.loads((ROOT.parent / "shared/outside/structural/cases.json").read_text())
    seconds, right = [], 0
    for case in cases:
        model, began = structural_model(case), time.perf_counter()
        found = rp.identifiability(model, inputs=case["known_inputs"], progress=False)
        seconds.append(time.perf_counter() - began)
        wanted = set(case["unidentifiable_parameters"])
        right += set(found.unidentifiable) & set(case["parameters"]) == wanted
    return {"median": statistics.median(seconds), "longest": max(seconds), "right": right}


def plans():
    """Time a drag of the Design tab, until its errors are sent, and then five times' optimum."""
    sys.path.insert(0, str(ROOT / "tests"))
    from common import repeated_doses_design

    import nbrandparam as rp

    example, found = rp.examples.nonlinear_two_pool(), {}
    snapshots = example.model, example.population, {"times": [2, 4, 6, 8, 10], "n": 20}
    windows = [(0, 10)] * 3 + [(240, 248)] * 2
    for name, given, within in (
        ("series", repeated_doses_design(), windows),
        ("snapshots", snapshots, (0.5, 20)),
    ):
        plan, began = rp.plan(*given, progress=False), time.perf_counter()
        plan.optimise(windows=within, progress=False)
        found[name] = time.perf_counter() - began
    bench = rp.Workbench(example, tab="design")
    bench.wait()
    planned, waits = bench.panel("design").planned, []
    for step in range(9):
        before, began = planned.summary.value, time.perf_counter()
        planned.sliders[0].value = 2.07 + 0.13 * step
        while planned.summary.value == before:
            time.sleep(0.002)
        waits.append(time.perf_counter() - began)
        bench.wait()
    return found | {"drag": statistics.median(waits)}


def slider():
    sys.path.insert(0, str(ROOT / "tests/browser"))
    import lab

    cell = """import jax, nbrandparam as rp
compiled = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *a, **k: compiled.append(name))
wb = rp.Workbench(rp.examples.logistic(ode=True), tab="explore")
wb"""
    with (
        tempfile.TemporaryDirectory() as name,
        lab.server(Path(name)) as url,
        lab.browser() as chrome,
    ):
        notebook = lab.Notebook(chrome, url, Path(name), "slider.ipynb", [cell])
        notebook.run_all()
        notebook.until(lambda: len(notebook.plots()) == 2 and notebook.python("wb.wait()"))
        before, waits = notebook.python("len(compiled)"), []
        for i in range(100):
            notebook.page.wait_for_timeout(400)
            waits.append(notebook.page.evaluate(_NUDGE, i % 10 < 5))
        return {
            "median": statistics.median(waits),
            "compiled": notebook.python("len(compiled)") - before,
        }


if __name__ == "__main__":
    print("\n" + json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
