"""The options of every command that saves figures."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from interpretation.figures.saving import FigureOptions

Size = Annotated[
    str | None, typer.Option("--size", metavar="CM", help="A figure's width in cm, or its width and height: 17x9.")
]
Dpi = Annotated[float | None, typer.Option("--dpi", help="Dots an inch; 150 by default.")]
TextSize = Annotated[float | None, typer.Option("--text-size", metavar="PT", help="The labels' size in points.")]
NamedLimits = Annotated[
    list[str] | None,
    typer.Option(
        "--limits",
        metavar="NAME=LOW:HIGH",
        help="The ends of the axes or colour bars with this label, such as depth=0:0.6. May be repeated.",
    ),
]


def figure_options(
    size: str | None, dpi: float | None, text_pt: float | None, limits: list[str] | None, **others: Any
) -> "FigureOptions":
    """Read the options above. `others` are further fields of `FigureOptions`."""
    from interpretation.figures.saving import FigureOptions
    from survey_model.errors import InputError

    try:
        width_cm, *height_cm = map(float, size.lower().replace("×", "x").split("x", 1)) if size else [None]
    except ValueError:
        raise InputError(f"--size takes centimetres, such as 17 or 17x9, and not {size!r}") from None
    named = {
        name: number_range(ends, f"--limits {name}=") for name, _, ends in (s.partition("=") for s in limits or ())
    }
    return FigureOptions.given(
        width_cm=width_cm, height_cm=next(iter(height_cm), None), dpi=dpi, text_pt=text_pt, limits=named, **others
    )


def number_range(text: str, option: str) -> tuple[float, float]:
    """Read `LOW:HIGH`."""
    from survey_model.errors import InputError

    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"{option} takes two numbers with a colon between them, such as 0:0.6") from None
    return low, high
