"""Runs one recipe on every pass of a folder, an index or a run, and writes the results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from interpretation.figures.saving import FigureOptions
from interpretation.processing.datasets import is_common_offset
from interpretation.processing.pipeline import Pipeline
from interpretation.processing.recipe import Recipe
from interpretation.processing.results import MEDIA_TYPES, save_result
from interpretation.processing.sources import Profile
from storage.formats.index.export import free_stem
from survey_model.errors import InputError, WetfrontError

if TYPE_CHECKING:
    from xarray import Dataset

RECIPE_FILE = "recipe-used.toml"


@dataclass(frozen=True)
class Processed:
    """What became of one pass, or of one cycle's time slices.

    Attributes:
        name: The file's or the profile's name, with its cycle.
        files: The files that were written for it.
        error: Why it failed; None if it didn't.
    """

    name: str
    files: tuple[Path, ...] = ()
    error: str | None = None


def process_profiles(
    profiles: Sequence[Profile], recipe: Recipe, out: Path, formats: Sequence[str], options: FigureOptions | None = None
) -> Iterator[Processed]:
    """Yield each outcome as it is known. A pass that fails is reported, and the rest go on."""
    if not formats or not set(formats) <= MEDIA_TYPES.keys():
        raise InputError(f"choose one or more formats from {', '.join(MEDIA_TYPES)}")
    out.mkdir(parents=True, exist_ok=True)
    recipe.write(out / RECIPE_FILE)

    def attempt(name: str, stem: str, make: Callable[[], "Dataset"]) -> Processed:
        written = []
        try:
            result = make()
            for path in (out / f"{stem}.{form}" for form in dict.fromkeys(formats)):
                save_result(result, path, options)
                written.append(path)
        except Exception as error:  # whatever one file does, the others are still processed
            return Processed(
                name, tuple(written), str(error) if isinstance(error, WetfrontError | OSError) else repr(error)
            )
        return Processed(name, tuple(written))

    stems = ["slices"]
    for profile in profiles:
        # A file's results keep its whole name, ending included, so none can replace it or another file's results.
        stems.append(profile.name if profile.is_file else free_stem(profile.name, stems))
        pipeline = Pipeline(profile.cycles, profile.load)
        for cycle in profile.cycles:
            name, stem = _names(profile.name, stems[-1], None if profile.is_file else cycle)
            yield attempt(name, stem, lambda: pipeline.result(cycle, recipe.steps))  # noqa: B023 (called at once)
    for cycle in _sliced_cycles(profiles, recipe):
        name, stem = _names("time slices", "slices", None if profiles[0].is_file else cycle)
        yield attempt(name, stem, lambda: slice_cycle(profiles, cycle, recipe))  # noqa: B023


def count_outcomes(profiles: Sequence[Profile], recipe: Recipe) -> int:
    return sum(len(profile.cycles) for profile in profiles) + len(_sliced_cycles(profiles, recipe))


def slice_cycle(profiles: Sequence[Profile], cycle: int, recipe: Recipe) -> "Dataset":
    """Process each common-offset line of one cycle, and cut them into the recipe's slices."""
    assert recipe.slices is not None

    def lines() -> Iterator["Dataset"]:
        for profile in (profile for profile in profiles if cycle in profile.cycles):
            pipeline = Pipeline(profile.cycles, profile.load)
            try:
                if is_common_offset(pipeline.result(cycle, ())):
                    yield pipeline.result(cycle, recipe.steps)
            except InputError as error:
                raise InputError(f"{profile.name}: {error}") from None

    slices = recipe.slices.apply(lines())
    slices.attrs["recipe"] = Recipe.of(slices).model_copy(update={"slices": recipe.slices}).to_toml()
    return slices if profiles[0].is_file else slices.assign_coords(cycle=cycle)


def _sliced_cycles(profiles: Sequence[Profile], recipe: Recipe) -> list[int]:
    return sorted({cycle for profile in profiles for cycle in profile.cycles}) if recipe.slices else []


def _names(name: str, stem: str, cycle: int | None) -> tuple[str, str]:
    return (name, stem) if cycle is None else (f"{name}, cycle {cycle}", f"{stem}.cycle{cycle:03}")
