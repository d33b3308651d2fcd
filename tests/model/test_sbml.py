"""SBML, against its test suite, two published models, and files made here."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sbml_suite import model_of, outcome

import nbrandparam as rp

INDEX = Path(__file__).resolve().parents[3] / "shared/outside/sbml/index.csv"
CASES = pd.read_csv(INDEX, dtype=str).to_numpy().tolist() if INDEX.exists() else []
HARD = ("Event", "Delay", "AlgebraicRule", "FastReaction")
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
CONSTRAINT = f"<constraint>{MATH.format('<true/>')}</constraint>"
TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'


def sbml(folder, body="", law="<apply><times/><ci>k</ci><ci>S</ci></apply>", head="", first=""):
    text = f"""<?xml version="1.0" encoding="UTF-8"?>{head}
    <sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
    <model id="m" name="A model&#10;observe evil = 1">{first}
    <listOfCompartments><compartment id="cell" size="2" constant="false"/></listOfCompartments>
    <listOfSpecies><species id="S" compartment="cell" initialAmount="6" constant="false"
        hasOnlySubstanceUnits="false" boundaryCondition="false"/></listOfSpecies>
    <listOfParameters><parameter id="k" value="0.4" constant="true"/>
        <parameter id="t" value="3" constant="true"/></listOfParameters>
    <listOfReactions><reaction id="decay" reversible="false">
        <listOfReactants><speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants><kineticLaw>{MATH.format(law)}</kineticLaw></reaction></listOfReactions>
    {body}</model></sbml>"""
    (folder / "model.xml").write_text(text)
    return folder / "model.xml"


def event(trigger, variable, value, initially="true"):
    return f"""<event useValuesFromTriggerTime="true">
        <trigger initialValue="{initially}" persistent="true">{MATH.format(trigger)}</trigger>
        <listOfEventAssignments><eventAssignment variable="{variable}">{MATH.format(value)}
        </eventAssignment></listOfEventAssignments></event>"""


def events(*each):
    return f"<listOfEvents>{''.join(each)}</listOfEvents>"


def after(time):
    return f"<apply><geq/>{TIME}{time}</apply>"


@pytest.mark.parametrize(
    ("case", "components"),
    # Every case is translated below; solving them all takes minutes.
    [
        pytest.param(case, components, marks=[pytest.mark.slow] * bool(i % 12), id=case)
        for i, (case, components, _) in enumerate(CASES)
    ],
)
def test_a_case_of_the_suite_passes_or_is_refused_by_name(case, components, shared):
    found = outcome(shared(f"outside/sbml/{case}"))
    assert found == "passed" or ("not supported" in found and any(h in components for h in HARD))


def test_every_plain_case_is_translated(shared):
    folder = shared("outside/sbml")
    plain = [case for case, components, _ in CASES if not any(h in components for h in HARD)]
    assert all(model_of(folder / case, solver="stiff").outputs for case in plain)


def test_the_text_is_an_ordinary_model_with_the_files_values(tmp_path):
    model = rp.Model.from_sbml(sbml(tmp_path), {"y": "S + eps"})
    assert (model.outputs, model.defaults) == (("y",), {"k": 0.4, "t_": 3})
    assert "dS/dt = -decay/cell" in model.text
    rp.save(model, tmp_path / "model.nbrp")
    assert rp.load(tmp_path / "model.nbrp").defaults == model.defaults
    edited = rp.Model(model.text.replace("k = 0.4", "k = 0.8"))
    assert rp.propagate(edited, {"eps": 0}, [2]).mean[0, 0] == pytest.approx(3 * np.exp(-0.8))


def test_events_at_fixed_times_keep_amounts_when_a_compartment_grows(tmp_path):
    body = events(
        event(after("<cn>0</cn>"), "S", "<cn>99</cn>"),
        event(after("<cn>-1</cn>"), "S", "<cn>5</cn>", initially="false"),
        event(after("<ci>t</ci>"), "cell", "<cn>4</cn>"),
    )
    found = rp.propagate(rp.Model.from_sbml(sbml(tmp_path, body), {"y": "S"}), {}, [0, 3, 5]).mean
    np.testing.assert_allclose(found[:, 0], [5, 2.5 * np.exp(-0.6), 2.5 * np.exp(-0.8)], rtol=1e-6)


def doubling_functions(count):
    bodies = ["<ci>x</ci>"]
    bodies += [
        f"<apply><plus/>{f'<apply><ci>f{i}</ci><ci>x</ci></apply>' * 2}</apply>"
        for i in range(count)
    ]
    lambdas = (MATH.format(f"<lambda><bvar><ci>x</ci></bvar>{body}</lambda>") for body in bodies)
    each = (
        f'<functionDefinition id="f{i}">{m}</functionDefinition>' for i, m in enumerate(lambdas)
    )
    return f"<listOfFunctionDefinitions>{''.join(each)}</listOfFunctionDefinitions>"


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"head": '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.txt">]>'}, "DOCTYPE"),
        ({"body": "<listOfRules>"}, "not XML"),
        ({"law": "<ci>absent</ci>"}, "'absent'"),
        ({"law": "<infinity/>"}, "INF"),
        ({"law": "<apply><abs/>" * 300 + "<ci>k</ci>" + "</apply>" * 300}, "nested"),
        (
            {"first": doubling_functions(60), "law": "<apply><ci>f60</ci><ci>k</ci></apply>"},
            "limit",
        ),
        (
            {"body": events(event("<apply><lt/><ci>S</ci><cn>1</cn></apply>", "S", "<cn>2</cn>"))},
            "S < 1",
        ),
        ({"body": events(*[event(after("<cn>1</cn>"), "S", "<cn>2</cn>")] * 2)}, "simultaneous"),
        (
            {"body": f"<listOfConstraints>{CONSTRAINT}</listOfConstraints>"},
            "constraint",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_has_no_translation_is_refused_by_name(tmp_path, parts, message):
    with pytest.raises(rp.InputError, match=message):
        rp.Model.from_sbml(sbml(tmp_path, **parts))


@pytest.mark.parametrize("observe", [{"y": "t"}, {"y": "S\nk = 2"}, {"y = 1 #": "S"}, {"y": 3}])
def test_an_output_is_one_formula_with_one_meaning(tmp_path, observe):
    with pytest.raises(rp.InputError):
        rp.Model.from_sbml(sbml(tmp_path), observe)


def published(shared, name):
    folder = shared(f"outside/biomodels/{name}")
    kinds = "observables", "parameters", "experimentalCondition", "simulatedData"
    tables = [pd.read_csv(folder / f"{kind}_{name}.tsv", sep="\t", index_col=0) for kind in kinds]
    return folder / f"model_{name}.xml", *tables


@pytest.mark.parametrize("name", ["Boehm_JProteomeRes2014", "Bruno_JExpBot2016"])
def test_a_published_model_gives_its_simulated_outputs(shared, name):
    path, outputs, parameters, conditions, simulated = published(shared, name)
    model = rp.Model.from_sbml(path, dict(outputs["observableFormula"]))
    nominal = dict(parameters["nominalValue"])
    for label, rows in simulated.groupby("simulationConditionId"):
        own = conditions.drop(columns="conditionName").loc[label]
        values = nominal | {k: nominal[v] if v in nominal else float(v) for k, v in own.items()}
        values = {k: v for k, v in values.items() if k in model.parameters}
        found = rp.propagate(model, {}, rows["time"], conditions=values).mean
        found = found[np.arange(len(rows)), [model.outputs.index(output) for output in rows.index]]
        np.testing.assert_allclose(found, rows["simulation"], rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_a_published_model_is_fitted_with_two_random_parameters(shared):
    path, _, parameters, *_ = published(shared, "Bruno_JExpBot2016")
    model = rp.Model.from_sbml(path, {"carotene": "bcar + e1", "ionone": "bio + e2"})
    nominal = parameters["nominalValue"]
    inputs = {k: v for k, v in nominal.items() if k in model.parameters and k != "kb1"}
    inputs |= {name: 1 for name in model.parameters if name.endswith("_multiplier")}

    def population(factor):
        return {
            "init_bcar": rp.LogNormal(nominal["init_bcar1"] * factor, 0.2 * factor),
            "kb1": rp.LogNormal(nominal["kb1"] / factor, 0.3 * factor),
            "e1": rp.Noise(0.1 * factor),
            "e2": rp.Noise(0.1 * factor),
        }

    data = rp.simulate(model, population(1), [5, 30, 60, 120], 60, series=True, conditions=inputs)
    fit = rp.Problem(model, population(2), data).fit()
    assert fit.converged
    for name, truth in rp.Problem(model, population(1), data).start.items():
        assert abs(fit.values[name] - truth) < 3 * fit.standard_errors[name], name
