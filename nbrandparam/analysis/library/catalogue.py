"""The templates."""

from __future__ import annotations

import dataclasses

from nbrandparam.analysis.library.template import Card, Library, Meaning

_START = Meaning("starting size", "y", 1)
_FINAL = Meaning("final size", "y", 20, plateau=True)
_GROWTH = Meaning("growth rate", "1/time", 0.8)
_LAG = Meaning("lag", "time", 2.2, varies=False)
_CLEARANCE = Meaning("clearance", "dose/y/time", 0.3)
_VOLUME = Meaning("volume of distribution", "dose/y", 1)
_ABSORPTION = Meaning("absorption rate", "1/time", 1.5)
_TISSUE = {
    "Q": Meaning("clearance between compartments", "dose/y/time", 1, varies=False),
    "V2": Meaning("volume of the second compartment", "dose/y", 1.5, varies=False),
}
_CENTRAL = "central -> ; mass_action(CL / V)\ncentral(0) = {}\nx = central / V"
_EXCHANGE = "central <-> tissue; mass_action(Q / V, Q / V2)\ntissue(0) = 0\n"
_DEPOT = "depot -> central; mass_action(ka)\ndepot(0) = {}\n"
_DOSE = "\ndefault Dose = 1"

_GROWTH_CURVES = [
    Card(
        "linear",
        "A straight line: the same amount is gained or lost in each unit of time.",
        "x = a + b * t",
        {
            "a": Meaning("starting value", "y", 2, signed=True),
            "b": Meaning("slope", "y/time", 1, signed=True),
        },
    ),
    Card(
        "exponential",
        "Growth that doubles in equal times, with no limit.",
        "x = x0 * exp(r * t)",
        {"x0": _START, "r": _GROWTH._replace(example=0.3)},
    ),
    Card(
        "logistic",
        "Growth that slows as it nears a final size, and is fastest at half of it.",
        "x = K / (1 + (K / x0 - 1) * exp(-r * t))",
        {"x0": _START, "r": _GROWTH, "K": _FINAL},
    ),
    Card(
        "gompertz",
        "Growth whose rate decays exponentially, as in many tumours.",
        "x = x0 * exp(r / b * (1 - exp(-b * t)))",
        {
            "x0": _START,
            "r": Meaning("initial growth rate", "1/time", 1.3),
            "b": Meaning("rate at which growth slows", "1/time", 0.4),
        },
    ),
    Card(
        "richards",
        "Logistic growth with a shape that moves the time of fastest growth.",
        "x = K / (1 + ((K / x0)^n - 1) * exp(-n * r * t))^(1 / n)",
        {
            "x0": _START,
            "r": _GROWTH._replace(example=0.5),
            "K": _FINAL,
            "n": Meaning("shape", "none", 3, varies=False),
        },
    ),
    Card(
        "bertalanffy",
        "Von Bertalanffy's growth in length: fastest at the start, and then levelling off.",
        "x = K + (x0 - K) * exp(-r * t)",
        {"x0": _START._replace(example=3), "r": _GROWTH._replace(example=0.4), "K": _FINAL},
    ),
    Card(
        "lagged growth",
        "Logistic growth that begins after a lag, as in a fresh culture (Baranyi and Roberts).",
        "grown = 1 + exp(r * (t - lag)) - exp(-r * lag)\nx = K / (1 + (K / x0 - 1) / grown)",
        {
            "x0": _START._replace(example=2),
            "r": _GROWTH._replace(example=1.2),
            "K": _FINAL,
            "lag": _LAG._replace(example=3),
        },
    ),
]
_DECAYS = [
    Card(
        "decay",
        "Exponential decay to nothing.",
        "x = x0 * exp(-k * t)",
        {"x0": Meaning("starting level", "y", 10), "k": Meaning("decay rate", "1/time", 0.4)},
    ),
    Card(
        "decay to a plateau",
        "Exponential decay to a level that stays.",
        "x = plateau + A * exp(-k * t)",
        {
            "A": Meaning("amount that decays", "y", 10),
            "k": Meaning("decay rate", "1/time", 0.6),
            "plateau": Meaning("level that stays", "y", 3, plateau=True),
        },
    ),
    Card(
        "two decays",
        "A fast and a slow exponential decay, added together.",
        "x = A * exp(-fast * t) + B * exp(-slow * t)",
        {
            "A": Meaning("amount that decays fast", "y", 10),
            "fast": Meaning("fast decay rate", "1/time", 1.5),
            "B": Meaning("amount that decays slowly", "y", 5),
            "slow": Meaning("slow decay rate", "1/time", 0.15),
        },
        larger=("fast", "slow"),
    ),
]
_COMPARTMENTS = [
    Card(
        "bolus",
        "One compartment: a dose is injected at once, and cleared in proportion to its level.",
        "x = Dose / V * exp(-CL / V * t)" + _DOSE,
        {"CL": _CLEARANCE, "V": _VOLUME},
        dosed=_CENTRAL.format(0),
    ),
    Card(
        "infusion",
        "One compartment: a dose runs in at a constant rate from time 0, for a known Duration.",
        "infused = min(t, Duration)\nk = CL / V\n"
        "x = Dose / Duration / CL * (1 - exp(-k * infused)) * exp(-k * (t - infused))"
        + _DOSE
        + "\ndefault Duration = 1",
        {"CL": _CLEARANCE, "V": _VOLUME},
        dosed=_CENTRAL.format(0),
    ),
    Card(
        "oral",
        "One compartment: a dose is absorbed from the gut, and then cleared.",
        "k = CL / V\nx = Dose * ka / (V * (ka - k)) * (exp(-k * t) - exp(-ka * t))" + _DOSE,
        {"ka": _ABSORPTION, "CL": _CLEARANCE, "V": _VOLUME},
        dosed=_DEPOT.format(0) + _CENTRAL.format(0),
        larger=("ka", "CL / V"),
    ),
    Card(
        "two compartments",
        "A dose is injected or infused, spreads into tissue, and is cleared.",
        _EXCHANGE + _CENTRAL.format("Dose") + _DOSE,
        {"CL": _CLEARANCE, "V": _VOLUME, **_TISSUE},
        dosed=_EXCHANGE + _CENTRAL.format(0),
    ),
    Card(
        "two compartments, oral",
        "A dose is absorbed from the gut, spreads into tissue, and is cleared.",
        _DEPOT.format("Dose") + _EXCHANGE + _CENTRAL.format(0) + _DOSE,
        {"ka": _ABSORPTION._replace(example=4), "CL": _CLEARANCE, "V": _VOLUME, **_TISSUE},
        dosed=_DEPOT.format(0) + _EXCHANGE + _CENTRAL.format(0),
        larger=("ka", "(CL + Q) / V"),
    ),
]
_RESPONSES = [
    Card(
        "turnover",
        "Something is made at a constant rate from nothing, and lost in proportion to its level.",
        "x = made / lost * (1 - exp(-lost * t))",
        {
            "made": Meaning("production rate", "y/time", 2),
            "lost": Meaning("loss rate", "1/time", 0.5),
        },
    ),
    Card(
        "saturation",
        "Michaelis and Menten's curve. Give the concentration as the time.",
        "x = top * t / (half + t)",
        {
            "top": Meaning("greatest response", "y", 10, plateau=True),
            "half": Meaning("level for half of it", "time", 1.5),
        },
    ),
    Card(
        "dose response",
        "Hill's curve from one level to another, up or down. Give the dose as the time.",
        "share = (t / EC50)^n\nx = (E0 + Emax * share) / (1 + share)",
        {
            "E0": Meaning("response with no dose", "y", 2),
            "Emax": Meaning("response to the highest doses", "y", 10, plateau=True),
            "EC50": Meaning("dose for half the change", "time", 3),
            "n": Meaning("steepness", "none", 3, varies=False),
        },
    ),
    Card(
        "gene expression",
        "A protein is made from mRNA that is delivered at time 0; both decay.",
        "x = made / (mrna - protein) * (exp(-protein * t) - exp(-mrna * t))",
        {
            "made": Meaning("initial rate of translation", "y/time", 5),
            "mrna": Meaning("faster of the two decay rates", "1/time", 0.9),
            "protein": Meaning("slower of the two decay rates", "1/time", 0.15),
        },
        larger=("mrna", "protein"),
    ),
]
_OF_THE_PAPER = [
    Card(
        "spheroid",
        "The radius of a tumour spheroid, as in Browning et al. (2022).",
        "x = R / (1 + (R / r0 - 1) * exp(-lambda / 3 * t))",
        {
            "r0": Meaning("radius at time 0", "y", 3),
            "lambda": Meaning("growth rate of the volume", "1/time", 2),
            "R": Meaning("final radius", "y", 20, plateau=True),
        },
    ),
    Card(
        "two pools",
        "The second of two pools, which the first feeds (Browning et al., 2022).",
        "x = inflow / (k1 - k2) * (exp(-k2 * t) - exp(-k1 * t))",
        {
            "inflow": Meaning("initial flow into the second pool", "y/time", 5),
            "k1": Meaning("faster of the pools' total loss rates", "1/time", 1.3),
            "k2": Meaning("slower of the pools' total loss rates", "1/time", 0.3),
        },
        larger=("k1", "k2"),
    ),
    Card(
        "allee",
        "Growth from above a threshold, and decline from below it (Browning et al., 2022).",
        "dx/dt = r * x * (x / A - 1) * (1 - x / K)\nx(0) = x0",
        {
            "x0": _START._replace(example=6),
            "r": _GROWTH._replace(example=0.7, varies=False),
            "A": Meaning("threshold", "y", 4.5, varies=False),
            "K": _FINAL,
        },
        larger=("K", "A"),
    ),
]

_CURVES = [dataclasses.replace(card, any_origin=True) for card in (*_GROWTH_CURVES, *_DECAYS)]

library = Library([*_CURVES, *_COMPARTMENTS, *_RESPONSES, *_OF_THE_PAPER])
