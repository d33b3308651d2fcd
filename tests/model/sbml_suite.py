"""Runs cases of the SBML Test Suite. As a script, it takes the folder that holds them."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import nbrandparam as rp


def settings_of(case):
    lines = (case / f"{case.name}-settings.txt").read_text().splitlines()
    pairs = (line.partition(":") for line in lines)
    return {
        key: [word.strip() for word in text.split(",") if word.strip()] for key, _, text in pairs
    }


def model_of(case, **options):
    """Observe the case's variables, each species as an amount or a concentration."""
    import libsbml

    path, settings = max(case.glob("*-sbml-l*.xml")), settings_of(case)
    document = libsbml.readSBMLFromFile(str(path))
    sbml, observe = document.getModel(), {}
    for i, name in enumerate(settings["variables"]):
        observe[f"y{i}"] = name
        if species := sbml.getSpecies(name):
            room = species.getCompartment()
            is_point = sbml.getCompartment(room).getSpatialDimensionsAsDouble() == 0
            is_amount = species.getHasOnlySubstanceUnits() or is_point
            if is_amount != (name in settings["amount"]) and not is_point:
                observe[f"y{i}"] += f"/{room}" if is_amount else f"*{room}"
    return rp.Model.from_sbml(path, observe, **options)


def outcome(case):
    """Return "passed", "wrong", or the refusal."""
    expected, settings = (
        pd.read_csv(case / f"{case.name}-results.csv").to_numpy(float),
        settings_of(case),
    )
    try:
        found = rp.propagate(model_of(case), {}, expected[:, 0]).mean
    except rp.InputError as error:
        return str(error)
    allowed = float(settings["absolute"][0]) + float(settings["relative"][0]) * abs(expected[:, 1:])
    return "passed" if np.all(abs(found - expected[:, 1:]) <= allowed) else "wrong"


if __name__ == "__main__":
    for case in sorted(path for path in Path(sys.argv[1]).iterdir() if path.is_dir()):
        print(case.name, outcome(case), flush=True)
