import io
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from interpretation.figures.plotting import THETA_LABEL, colour_map, new_figure, radargram
from interpretation.figures.saving import FigureOptions, quantities, save_figure
from survey_model.errors import InputError

RECIPE = {"recipe": [{"step": "dewow", "note": "Δθ <&>"}]}


@pytest.fixture
def figure():
    """A radargram, and two sections that share a colour bar and an axis."""
    figure, ((traces, first, second),) = new_figure(1, 3, "Line 1")
    values, x, y = np.linspace(0, 0.4, 12).reshape(3, 4), np.arange(3.0), np.arange(4.0)
    radargram(traces, values, x, y)
    for panel in (first, second):
        mesh = colour_map(panel, values, x, y, None, vmin=0, vmax=0.4)
    second.sharey(first)
    first.set(xlabel="Position (m)", ylabel="Depth (m)", ylim=(4, 0))
    figure.colorbar(mesh, ax=[first, second], label=THETA_LABEL)
    return figure


def test_a_png_has_the_asked_size_and_carries_its_metadata(figure, tmp_path):
    save_figure(figure, tmp_path / "new/a.PNG", FigureOptions(width_cm=25.4, height_cm=7.62, dpi=40), metadata=RECIPE)
    with Image.open(tmp_path / "new/a.PNG") as image:
        assert image.size == (400, 120)
        assert json.loads(image.text["Description"]) == RECIPE


def test_an_svg_keeps_text_as_text_of_the_asked_size(figure):
    stream = io.BytesIO()
    save_figure(figure, stream, FigureOptions(format="svg", text_pt=7, dpi=20), metadata=RECIPE)
    root = ElementTree.fromstring(stream.getvalue())
    styles = {text.text: text.get("style") for text in root.iterfind(".//{*}text")}
    assert "7px" in styles["Depth (m)"] and "7px" in styles["0.20"]
    assert json.loads(root.findtext(".//{*}description")) == RECIPE


def test_a_pdf_has_the_asked_width_and_embeds_an_editable_font(figure, tmp_path):
    save_figure(figure, tmp_path / "a.pdf", FigureOptions(width_cm=17.78, dpi=20), metadata=RECIPE)
    content = (tmp_path / "a.pdf").read_bytes()
    width_pt, height_pt = map(float, re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+) \]", content).groups())
    assert (width_pt, height_pt) == pytest.approx((504, 504 * 4.2 / 14))
    assert b"/FontFile2" in content and b"/Type3" not in content and b"dewow" in content


def test_named_limits_reach_only_their_quantity_and_keep_its_direction(figure):
    traces, first, second, _ = figure.axes
    grey = traces.collections[0].get_clim()
    assert quantities(figure) == {"position", "time", "depth", "water-content"}
    options = FigureOptions(dpi=20, y_limits=(1, 3), limits={"Depth": (0, 2), "water_content": (0.3, 0.1)})
    save_figure(figure, io.BytesIO(), options)
    assert (traces.get_ylim(), first.get_ylim(), second.get_ylim()) == ((3, 1), (2, 0), (2, 0))
    assert [panel.collections[0].get_clim() for panel in (traces, first, second)] == [grey, (0.1, 0.3), (0.1, 0.3)]


def test_plain_limits_reach_every_panel_and_image(figure):
    save_figure(figure, io.BytesIO(), FigureOptions(dpi=20, x_limits=(0, 1), colour_limits=(-1, 1)))
    assert {(panel.get_xlim(), panel.collections[0].get_clim()) for panel in figure.axes[:3]} == {((0, 1), (-1, 1))}
    assert figure.axes[3].get_ylim() == (-1, 1)


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("a.jpg", {}, "must end in .png, .svg or .pdf"),
        ("a.png", {"x_limits": (1, 1)}, "x_limits: the two limits must differ"),
        ("a.png", {"width_cm": 200, "dpi": 2400}, "million pixels"),
    ],
)
def test_what_cannot_be_saved_is_refused_and_leaves_no_file(figure, tmp_path, name, values, cause):
    with pytest.raises(InputError, match=cause):
        save_figure(figure, tmp_path / name, FigureOptions.given(**values))
    assert not list(tmp_path.iterdir())
