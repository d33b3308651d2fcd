import warnings

import pytest
from matplotlib import font_manager

import nbrandparam as rp
from nbrandparam.plots.static.sheet import file_stem


@pytest.mark.skipif(
    not any("CJK" in path for path in font_manager.findSystemFonts()), reason="needs a CJK font"
)
@pytest.mark.parametrize("ending", ["png", "pdf", "svg"])
def test_chinese_and_japanese_labels_get_an_installed_font(tmp_path, ending):
    frame = {"時間": [0, 1, 0, 1], "体积": [1, 2, 2, 3], "群": ["たいしょう"] * 2 + ["药物"] * 2}
    data = rp.Data(frame, "時間", {"y": "体积"}, conditions="群")
    problem = rp.Problem(rp.Model("observe y = a + eps"), {"a": 1, "eps": rp.Noise(1)}, data)
    found = problem.fit(1).differences("群")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph .* missing")
        found.savefig(tmp_path / f"a.{ending}")
    assert (tmp_path / f"a.{ending}").stat().st_size > 2000


def test_a_download_is_named_after_its_axes_and_cannot_leave_the_folder():
    data = rp.Data({"Day": [0, 1], "../Size (mm)": [1, 2]}, "Day", {"y": "../Size (mm)"})
    assert file_stem(data.plot()) == "Size-Day"
