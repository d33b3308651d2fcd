"""Keeps a long run's results as lines of JSON, so that it can be continued or shared out."""

import json
import time
from pathlib import Path


def read(path):
    path = Path(path)
    found = map(json.loads, path.read_text().splitlines()) if path.exists() else []
    # Two processes may meet at one data set.
    return list({(record["design"], record["seed"]): record for record in found}.values())


def run(path, names, count, work):
    """Call `work(name, seed)` for each data set that the file lacks. Return all its records."""
    for name in names:
        for seed in range(count):
            if not any((done["design"], done["seed"]) == (name, seed) for done in read(path)):
                began = time.perf_counter()
                record = {"design": name, "seed": seed} | work(name, seed)
                record["seconds"] = round(time.perf_counter() - began, 2)
                with Path(path).open("a") as file:
                    file.write(json.dumps(record) + "\n")
    return read(path)
