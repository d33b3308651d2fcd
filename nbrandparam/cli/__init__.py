"""The command line: `nbrandparam lab`, `analyse`, `demo` and `run`."""

from __future__ import annotations

import argparse
import contextlib
import os
import re
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nbrandparam as rp
from nbrandparam._display import Shown, summary_of
from nbrandparam._files import write_atomically
from nbrandparam.analysis.inputs import with_inputs
from nbrandparam.analysis.reading import describe_data
from nbrandparam.cli.sheet import add_reading_options, inputs_of, read_sheet
from nbrandparam.data.dataset import doubts_in
from nbrandparam.data.individuals import is_series
from nbrandparam.faces import Face
from nbrandparam.inference.fit.result import accuracy_of, asked_problem
from nbrandparam.inference.setup import METHODS
from nbrandparam.storage.reporting import write_report

DOUBTFUL = 3  # The exit status for results that were written but cannot be relied on.


def tutorial_folder() -> Path:
    """Return the tutorials: inside an installed package, or beside it in a checkout."""
    here = Path(__file__).parents[1]
    return here / "tutorials" if (here / "tutorials").is_dir() else here.parent / "tutorials"


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise rp.InputError(f"Cannot make the folder {str(folder)!r}: {error.strerror}.") from error


def copy_tutorials(folder: Path) -> list[Path]:
    """Add the tutorials that a folder lacks, and return them all. None is ever overwritten."""
    _make_folder(folder)
    originals = sorted(
        tutorial_folder().glob("*.ipynb"), key=lambda path: int(path.name.partition("_")[0])
    )
    for original in originals:
        if not os.path.lexists(folder / original.name):
            write_atomically(folder / original.name, original.read_bytes())
    return [folder / original.name for original in originals]


def _lab(options: argparse.Namespace, extra: list[str]) -> int:
    folder = options.dir.expanduser().absolute()
    first = copy_tutorials(folder)[0]
    print(f"Your copy of the tutorials is in {folder}. Delete one to get it afresh.", flush=True)
    command = [sys.executable, "-m", "jupyterlab", f"--ServerApp.root_dir={folder}"]
    command.append(f"--LabApp.default_url=/lab/tree/{first.name}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # As in most containers.
        command.append("--allow-root")
    if os.name == "posix":  # Jupyter then gets Ctrl-C and other signals itself.
        os.execv(sys.executable, command + extra)
    return subprocess.call(command + extra)


def _text(result: Shown, face: Face) -> str:
    return summary_of(result).reworded(face.reworded).text()


def _demo(options: argparse.Namespace) -> int:
    print("Logistic growth (Browning et al., 2022, figure 3): 10 simulated spheroids on 8 days.")
    problem = rp.examples.logistic(seed=options.seed)
    fit = problem.fit()
    results = problem.model, fit, fit.profile()
    print("\n\n".join(_text(result, options.face) for result in results))
    return 0


def _analyse(options: argparse.Namespace) -> int:
    out = options.out
    if out and (out / "results.nbrp").exists() and not options.overwrite:
        raise rp.InputError(f"{str(out)!r} already has results. Use another --out, or --overwrite.")
    data, levels = read_sheet(options)
    face = options.face
    lines = [*data.reading.splitlines(), describe_data(data), *doubts_in(data), ""]
    print(*map(face.reworded, lines), sep="\n", flush=True)
    if options.dry_run:
        return 0
    data = with_inputs(data, options.model, inputs_of(options), "--input {}=1")
    if out:
        _make_folder(out)
    answer = rp.analyse(
        data,
        options.model,
        reference=options.reference,
        levels=levels,
        log_base=options.log_base,
        seed=options.seed,
    )
    print(_text(answer, face))
    if out:
        rp.save(answer, out / "results.nbrp")
        summary = "\n".join(map(face.reworded, answer.summary.splitlines()))
        write_atomically(out / "summary.txt", f"{summary}\n".encode())
        answer.to_csv(out / "estimates.csv")
        write_report(answer, out / "report.html", options.file.stem, face.reworded)
        print(f"Results are in {out}.")
    return 0 if answer.reliable else DOUBTFUL


def _saved_problem(path: Path) -> rp.Problem:
    saved = rp.load(path)
    for item in saved.values() if isinstance(saved, dict) else [saved]:
        item = item if isinstance(item, rp.Problem) else getattr(item, "fit", item)
        if isinstance(item, rp.Fit):
            return asked_problem(item)
        if isinstance(problem := getattr(item, "problem", item), rp.Problem):
            return problem
    raise rp.InputError(f"{str(path)!r} holds no problem. Save a model with its data.")


def _run(options: argparse.Namespace) -> int:
    problem, out = _saved_problem(options.file), options.out
    problem = problem.replace(method=options.method) if options.method else problem
    if (out / "results.nbrp").exists() and not options.overwrite:
        raise rp.InputError(f"{str(out)!r} already has results. Use another --out, or --overwrite.")
    if options.sample is None and (options.draws, options.warmup) != (None, None):
        raise rp.InputError("--draws and --warmup need --sample.")
    _make_folder(out)
    results: dict[str, Any] = {}

    def keep(**new: Any) -> None:
        # After every stage, so that a job that is killed leaves what it had.
        results.update(new)
        rp.save(results, out / "results.nbrp")
        for name, result in new.items():
            result.to_csv(out / f"{name}.csv")
        print(_text(result, options.face), end="\n\n", flush=True)

    keep(fit=problem.fit(options.starts, options.seed))
    for stale in ("profiles.csv", "check.csv", "posterior.csv", "individuals.csv", "report.html"):
        (out / stale).unlink(missing_ok=True)
    profiles = results["fit"].profile(level=options.level)
    fit = profiles.fit
    keep(fit=fit, profiles=profiles)
    keep(check=fit.check(seed=options.seed))
    faults = ["the fit did not converge"] * (not fit.converged)
    faults += [
        f"{name} has no verdict" for name, p in profiles.items() if p.verdict == "undetermined"
    ]
    faults += ["the likelihood fails its check"] * (not results["check"].ok)
    accuracy = accuracy_of(fit)
    faults += ["the approximation changes the answer"] * bool(accuracy and not accuracy.trusted)
    if is_series(problem.data):
        with contextlib.suppress(rp.InputError):  # No parameter may vary.
            keep(individuals=fit.individuals())
    if options.sample:
        settings = options.chains, options.draws, options.warmup, options.seed
        keep(posterior=fit.sample(options.sample, *settings))
        agree = all(value < 1.05 for value in results["posterior"].rhat.values())
        faults += ["the chains disagree"] * (not agree)
    write_report(results, out / "report.html", options.file.stem, options.face.reworded)
    print(f"Results are in {out}.")
    if faults:
        print(f"nbrandparam: not reliable: {'; '.join(faults)}.", file=sys.stderr)
    return DOUBTFUL if faults else 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nbrandparam", description=(rp.__doc__ or "").split("\n")[0]
    )
    parser.add_argument("--version", action="version", version=f"nbrandparam {rp.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    lab = commands.add_parser(
        "lab",
        help="open JupyterLab on your own copy of the tutorials",
        epilog="Other options, such as --no-browser or --port, go to JupyterLab.",
        allow_abbrev=False,
    )
    lab.add_argument(
        "--dir", type=Path, default=Path("nbrandparam-tutorials"), help="default: %(default)s"
    )
    analyse = commands.add_parser(
        "analyse",
        help="analyse a spreadsheet, and print the answer in words",
        epilog="What is not given is guessed, or asked. Exit status: 0 done; "
        "1 bad input or a question; 2 bad options; 3 not reliable.",
    )
    analyse.add_argument("file", type=Path, help="a text file or a workbook")
    analyse.add_argument(
        "--model",
        nargs="+",
        choices=list(rp.library),
        metavar="NAME",
        help="templates to compare: %(choices)s",
    )
    add_reading_options(analyse)
    analyse.add_argument(
        "--reference", nargs="+", metavar="GROUP", help="the control, of each factor"
    )
    analyse.add_argument("--log-base", type=float, help="if the values are logarithms, their base")
    analyse.add_argument("--dry-run", action="store_true", help="only say how the file is read")
    analyse.add_argument("--out", type=Path, help="a folder for the results and a report")
    analyse.add_argument("--overwrite", action="store_true", help="replace earlier results there")
    analyse.add_argument("--seed", type=int, default=0)
    demo = commands.add_parser("demo", help="print the verdicts of the paper's logistic case study")
    demo.add_argument("--seed", type=int, default=0, help="of the simulated data")
    run = commands.add_parser(
        "run",
        help="fit, profile, check and optionally sample a saved problem",
        epilog="Exit status: 0 done; 1 bad input; 2 bad options; 3 written, but not reliable.",
    )
    run.add_argument("file", type=Path, help="a problem or result saved by rp.save")
    run.add_argument("--out", type=Path, required=True, help="the folder for the results")
    run.add_argument("--overwrite", action="store_true", help="replace earlier results there")
    run.add_argument("--method", choices=METHODS, help="default: the saved problem's")
    run.add_argument("--starts", type=int, default=16, help="of the fit (default: %(default)s)")
    run.add_argument("--level", type=float, default=0.95, help="of the intervals")
    run.add_argument("--seed", type=int, default=0)
    run.add_argument("--sample", nargs="?", const="nuts", choices=["nuts", "adaptive-metropolis"])
    run.add_argument("--chains", type=int, default=4)
    run.add_argument("--draws", type=int)
    run.add_argument("--warmup", type=int)
    for command in (analyse, demo, run):
        command.set_defaults(face=Face(re.findall(r"--[a-z-]+", command.format_usage())))
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = _parser()
    options, extra = parser.parse_known_args(arguments)
    if extra and options.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    try:
        if options.command == "lab":
            return _lab(options, extra)
        return {"analyse": _analyse, "demo": _demo, "run": _run}[options.command](options)
    except rp.InputError as error:
        face = getattr(options, "face", Face(()))
        print(f"nbrandparam: {face.reworded(str(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
