"""Figures on paper: their sizes, their text, and that they show what the live ones do."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from bokeh.models import GlyphRenderer, Plot, Scatter
from common import LEVEL, level_problem
from PIL import Image

import nbrandparam as rp
from nbrandparam.plots.bands import curves_figure
from nbrandparam.plots.static.sheet import paper_figure
from nbrandparam.plots.static.style import Style
from nbrandparam.plots.theme import colour

LABEL = r"Weight <b> $\alpha$ (g)"


def grouped(count):
    group = np.repeat(np.arange(count), 6)
    y = 10 + group + np.random.default_rng(0).normal(size=len(group))
    frame = {"day": np.arange(len(y)) % 3, LABEL: y, "diet": [f"d{g + 1}" for g in group]}
    data = rp.Data(frame, "day", {"y": LABEL}, conditions="diet")
    return rp.Problem(LEVEL, {"mu": rp.Estimate(10, by="diet"), "eps": rp.Noise(1)}, data)


def texts(path):
    return [node.text for node in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize(("width", "mm"), [(None, 85), ("double", 174), (120, 120)])
def test_files_have_the_width_asked_for_and_real_text(width, mm, tmp_path):
    for form in ("svg", "pdf", "png"):
        grouped(1).savefig(tmp_path / f"a.{form}", width=width, height=60, dpi=254)
    assert Image.open(tmp_path / "a.png").size == pytest.approx((10 * mm, 600), abs=1)
    points = float(ElementTree.parse(tmp_path / "a.svg").getroot().get("width").removesuffix("pt"))
    pdf = (tmp_path / "a.pdf").read_bytes()
    box = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
    assert (points, box) == pytest.approx((mm / 25.4 * 72,) * 2, abs=0.01)
    assert (b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, False)
    assert {LABEL, "day", "95% of predicted values"} <= set(texts(tmp_path / "a.svg"))


def test_labels_units_and_log_axes_can_be_set(tmp_path):
    path = tmp_path / "a.svg"
    grouped(1).savefig(
        path, labels={"day": "Age", "data": "chicks"}, units={"Age": "d"}, ylabel="W"
    )
    assert {"Age (d)", "chicks", "W"} <= set(texts(path))
    data = rp.Data({"t": [0, 1, 2], "y": [0, 1e-3, 1e3]}, "t", "y")
    (axes,) = paper_figure(data.plot(), Style(log="y")).axes
    assert axes.get_yscale() == "log"
    assert np.log10(axes.get_ylim()) == pytest.approx([-3.3, 3.3])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.jpg", {}, "must end in"),
        ("a.svg", {"width": "triple"}, "column width"),
        ("a.svg", {"width": 3.5}, "in mm"),
        ("a.svg", {"log": True}, "log must be"),
        ("a.svg", {"labels": {"dya": "x"}}, "no text 'dya'"),
        ("a.png", {"width": 1000, "height": 2000, "dpi": 1200}, "too large"),
    ],
)
def test_a_bad_request_leaves_the_old_file(name, options, message, tmp_path):
    (tmp_path / name).write_text("old")
    with pytest.raises(rp.InputError, match=message):
        grouped(1).savefig(tmp_path / name, **options)
    assert (tmp_path / name).read_text() == "old"


@pytest.mark.parametrize("count", [4, 24])
def test_each_group_has_a_panel_with_its_own_data_on_shared_axes(count):
    problem = grouped(count)
    every = paper_figure(problem.plot(), Style()).axes
    assert [axes.get_title("left") for axes in every] == [f"diet = d{g + 1}" for g in range(count)]
    assert len({(axes.get_xlim(), axes.get_ylim()) for axes in every}) == 1
    for axes, values in zip(every, problem.data.values.reshape(count, 6), strict=True):
        (dots,) = (c for c in axes.collections if len(c.get_offsets()) == 6)
        assert sorted(dots.get_offsets()[:, 1]) == sorted(values)


def test_reference_lines_are_never_cropped():
    fit = level_problem(np.tile([4.0, 6.0], 5)).fit()  # Every residual is 1 or -1.
    (axes,) = paper_figure(fit.plot("residuals"), Style()).axes
    assert axes.get_ylim()[0] < -1.96 < 1.96 < axes.get_ylim()[1]


def test_every_result_can_be_saved_and_a_parameter_keeps_its_colour(logistic_fit, tmp_path):
    fit, profiles = logistic_fit, logistic_fit.profile(["R.sd", "r0.mean"])
    shares = fit.variability()
    others = fit.problem.data, fit.population, fit.information(), fit.predict([1, 2]), fit.check()
    for result in (profiles, profiles["R.sd"], shares, rp.compare({"a": fit}), *others):
        result.savefig(tmp_path / "a.svg")
        assert len(texts(tmp_path / "a.svg")) > 4
    for kind in ("starts", "vpc", "predicted", "npde"):
        fit.savefig(tmp_path / "a.svg", kind)
        assert len(texts(tmp_path / "a.svg")) > 4

    def line_colour(layout, label):
        (plot,) = (p for p in layout.select({"type": Plot}) if p.xaxis[0].axis_label == label)
        return next(r.glyph.line_color for r in plot.renderers if type(r.glyph).__name__ == "Line")

    areas = shares.plot().select({"type": GlyphRenderer})
    filled = {r.data_source.data["source"][0]: r.glyph.fill_color for r in areas}
    assert len(set(filled.values())) == 4
    assert line_colour(profiles.plot(), "R.sd") == filled["R"]
    assert line_colour(fit.plot("population"), "R") == filled["R"]


def test_the_control_has_the_first_colour_among_a_sheets_curves():
    """As it has in the answer, which stands on the same page."""
    rows = {"t": [0, 1, 0, 1], "y": [1, 2, 30, 40], "arm": ["Drug", "Drug", "Vehicle", "Vehicle"]}
    figure = curves_figure(rp.Data(rows, "t", "y", conditions="arm"), {"arm": "Vehicle"})
    tints = {
        max(drawn.data_source.data[drawn.glyph.y]): drawn.glyph.fill_color
        for drawn in figure.select(GlyphRenderer)
        if isinstance(drawn.glyph, Scatter) and len(drawn.data_source.data[drawn.glyph.y])
    }
    assert tints == {40: colour(0), 2: colour(1)}
