"""Saves a figure as PNG, SVG or PDF, with a chosen size, resolution and limits."""

import io
import json
import logging
import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO, Literal, Self

from pydantic import AfterValidator, Field

from survey_model.base import Model
from survey_model.errors import InputError, blaming
from survey_model.version import VERSION

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}
MAX_PIXELS = 100_000_000

_CM_PER_INCH = 2.54
_DRAWN_TEXT_PT = 10
_SMALLEST_TEXT_PT = 5.5
_TEXT_AS_TEXT: Any = {"svg.fonttype": "none", "pdf.fonttype": 42}
_METADATA_KEYS = {"png": ("Software", "Description"), "svg": ("Creator", "Description"), "pdf": ("Creator", "Subject")}
_saving = threading.Lock()  # matplotlib's settings and the warning filters are shared by all threads
_log = logging.getLogger(__name__)


def _ordered(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] == limits[1]:
        raise ValueError("the two limits must differ")
    return min(limits), max(limits)


Limits = Annotated[tuple[float, float], AfterValidator(_ordered)]
"""The two ends of a scale, in either order. An axis keeps its direction, so time and depth still run downward."""


class FigureOptions(Model):
    """How a figure is saved. What is left out stays as the figure was drawn."""

    format: Literal["png", "svg", "pdf"] = Field("png", description="The file format.")
    width_cm: float | None = Field(None, ge=3, le=200, description="Width. Given alone, it keeps the proportions.")
    height_cm: float | None = Field(None, ge=3, le=200, description="Height. Given alone, it keeps the proportions.")
    dpi: float = Field(150, ge=20, le=2400, description="Dots an inch of a PNG, and of the images in an SVG or a PDF.")
    text_pt: float | None = Field(None, ge=3, le=48, description="Size of the labels. By default it follows the size.")
    x_limits: Limits | None = Field(None, description="The horizontal axis of every panel.")
    y_limits: Limits | None = Field(None, description="The vertical axis of every panel.")
    colour_limits: Limits | None = Field(None, description="The colour scale of every image.")
    limits: dict[str, Limits] = Field(
        {}, description="Limits by quantity: an axis's or a colour bar's label without its unit, such as `depth`."
    )

    @classmethod
    def given(cls, **values: Any) -> Self:
        """Return the options from a user's values. A bad value raises `InputError`.

        Args:
            **values: The fields, by name. None means the default.
        """
        with blaming("figure"):
            return cls.model_validate({name: value for name, value in values.items() if value is not None})

    def for_path(self, path: str | Path) -> Self:
        """Return these options with the format that a file name's ending gives.

        Args:
            path: A name that ends in `.png`, `.svg` or `.pdf`.
        """
        ending = Path(path).suffix.lower().lstrip(".")
        if ending not in MEDIA_TYPES:
            raise InputError(f"{Path(path).name}: a figure's name must end in .png, .svg or .pdf")
        return self.model_copy(update={"format": ending})


def save_figure(
    figure: "Figure",
    target: str | Path | BinaryIO,
    options: FigureOptions | None = None,
    *,
    metadata: Mapping[str, Any] | None = None,
) -> None:
    """Apply the options to a matplotlib figure, and write it. Text stays editable text in SVG and PDF.

    Args:
        figure: It is changed in place.
        target: A path, whose ending sets the format and whose folder is made; or a binary stream.
        options: The size, resolution and limits, and a stream's format.
        metadata: JSON values, such as a recipe. They are stored as JSON in the file's description (a PDF's subject).
    """
    import matplotlib

    options = options or FigureOptions()
    if isinstance(target, str | Path):
        options = options.for_path(target)
    _resize(figure, options)
    _set_limits(figure, options)
    creator, description = _METADATA_KEYS[options.format]
    facts = {creator: f"wetfront {VERSION}"} | ({description: json.dumps(dict(metadata))} if metadata else {})
    content = io.BytesIO()
    with _saving, matplotlib.rc_context(_TEXT_AS_TEXT), warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(content, format=options.format, dpi=options.dpi, metadata=facts)
    for message in dict.fromkeys(str(warning.message) for warning in raised):
        crowded = "constrained_layout" in message
        _log.warning("%s", "a figure's labels don't fit; choose a larger size or smaller text" if crowded else message)
    if isinstance(target, str | Path):
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        Path(target).write_bytes(content.getvalue())
    else:
        target.write(content.getvalue())


def quantities(figure: "Figure") -> set[str]:
    """Return the names that `FigureOptions.limits` can use for this figure."""
    return {quantity(label) for axes in figure.axes for label in (axes.get_xlabel(), axes.get_ylabel())} - {""}


def quantity(label: str) -> str:
    """Return a label as a name: `Water content (m³/m³)` and `water_content` both give `water-content`."""
    return "-".join(re.findall(r"[^\W_]+", re.sub(r"\(.*\)", "", label).casefold()))


def _resize(figure: "Figure", options: FigureOptions) -> None:
    drawn_cm = figure.get_size_inches() * _CM_PER_INCH
    ratios = [
        size and size / drawn for size, drawn in zip((options.width_cm, options.height_cm), drawn_cm, strict=True)
    ]
    across, down = ratios[0] or ratios[1] or 1, ratios[1] or ratios[0] or 1
    inches = figure.get_size_inches() * (across, down)
    if inches.prod() * options.dpi**2 > MAX_PIXELS:
        raise InputError(f"that figure would have over {MAX_PIXELS // 10**6} million pixels; lower its size or dpi")
    figure.set_size_inches(*inches)
    text_pt = options.text_pt or max(_DRAWN_TEXT_PT * min(across, down, 1), _SMALLEST_TEXT_PT)
    if options.text_pt or text_pt != _DRAWN_TEXT_PT:
        _set_text_size(figure, text_pt)


def _set_text_size(figure: "Figure", text_pt: float) -> None:
    """Scale all text alike, so that an axis's label has this size."""
    from matplotlib.text import Text

    scale = text_pt / (figure.axes[0].xaxis.label.get_fontproperties().get_size() if figure.axes else _DRAWN_TEXT_PT)
    for text in set(figure.findobj(Text)):
        text.set_fontsize(text.get_fontproperties().get_size() * scale)
    for axes in figure.axes:
        axes.tick_params(labelsize=text_pt)  # for ticks that are made when the figure is drawn


def _set_limits(figure: "Figure", options: FigureOptions) -> None:
    named = {quantity(name): limits for name, limits in options.limits.items()}
    images = list(_images(figure))
    bars = [image.colorbar for image in images if image.colorbar]
    for axes in figure.axes:
        if axes.name == "rectilinear" and not any(axes is bar.ax for bar in bars):
            _limit_axes(axes, named, options)
    # An image with no colour bar of its own shares that of the image drawn on the same scale.
    shared = {_scale(bar.mappable): bar for bar in bars}
    for image in images:
        bar = image.colorbar or shared.get(_scale(image))
        label = bar.ax.get_ylabel() or bar.ax.get_xlabel() if bar else ""
        if limits := named.get(quantity(label), options.colour_limits):
            image.set_clim(*limits)


def _limit_axes(axes: "Axes", named: dict[str, Limits], options: FigureOptions) -> None:
    for axis, set_limits, default in (
        (axes.xaxis, axes.set_xlim, options.x_limits),
        (axes.yaxis, axes.set_ylim, options.y_limits),
    ):
        # Of the panels that share an axis, only the outer ones carry its label.
        shared = (axes.get_shared_x_axes() if axis is axes.xaxis else axes.get_shared_y_axes()).get_siblings(axes)
        labels = [quantity(each.get_xlabel() if axis is axes.xaxis else each.get_ylabel()) for each in shared]
        if limits := next((named[label] for label in labels if label in named), default):
            set_limits(limits[::-1] if axis.get_inverted() else limits)


def _images(figure: "Figure") -> Iterator["ScalarMappable"]:
    """Yield everything that is coloured by its values, but for the colour bars' own strips."""
    drawn = [each for axes in figure.axes for each in (*axes.images, *axes.collections) if each.get_array() is not None]
    strips = [each.colorbar.ax for each in drawn if each.colorbar]
    yield from (each for each in drawn if not any(each.axes is strip for strip in strips))


def _scale(image: "ScalarMappable") -> tuple[str, tuple[float, float]]:
    return image.get_cmap().name, image.get_clim()
