"""The hydraulics method's figures: the forecast, the parameters' history, the curves, and θ in depth and time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from geophysics.hydrology.van_genuchten import PARAMETERS
from interpretation.figures.history import History, histories, numbers, time_unit
from interpretation.figures.panels import band, some_lines, with_legend
from interpretation.figures.plotting import COLOURS, THETA_LABEL, colour_map, literal, new_figure
from interpretation.interval_columns import ranged
from interpretation.method import ResultReader
from interpretation.methods.hydraulics import tables
from survey_model.base import Floats
from survey_model.results import Result, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = dict(zip(PARAMETERS, ("θr (m³/m³)", "θs (m³/m³)", "α (1/m)", "n", "Ks (mm/min)"), strict=True))


def draw(reader: ResultReader) -> Iterator[tuple[str, "Figure"]]:
    for fits in some_lines(histories(reader, tables.FIT.name)):
        line = _LineFigures(reader, fits)
        yield f"forecast_{fits.profile}", line.forecast()
        yield f"hydraulic_parameters_{fits.profile}", line.parameters()
        if len(line.latest(tables.RETENTION).columns["layer"]):
            yield f"hydraulic_curves_{fits.profile}", line.curves()
            yield f"modelled_theta_{fits.profile}", line.modelled_theta()


class _LineFigures:
    def __init__(self, reader: ResultReader, fits: History) -> None:
        self._reader, self._fits, self._last = reader, fits, fits.results[-1]
        self._stretches = [int(one) for one in numbers(self._last, "stretch")]
        end_s = np.nanmax([*numbers(self.latest(tables.FORECAST), "time_s"), *numbers(self._last, "time_s")])
        self._unit_s, unit = time_unit(end_s - fits.start_s)
        self._time_label = f"Time since the first pass ({unit})"

    def latest(self, table: Table) -> Result:
        return next(self._reader.results(table.name, self._last.cycle, self._last.profile))

    def forecast(self) -> "Figure":
        figure, ((storage, drained, front),) = new_figure(1, 3, self._title("Fit and forecast"), (14, 5))
        for stretch, colour in zip(self._stretches, COLOURS, strict=False):
            past = [_rows(one, stretch=stretch) for one in self._fits.results]
            elapsed, name = self._elapsed(_joined(past, "time_s")), self._name(stretch)
            storage.plot(elapsed, _joined(past, "measured_mm"), "o", color=colour, ms=3, label=f"{name}measured")
            storage.plot(
                elapsed, _joined(past, "modelled_mm"), color="black", lw=0.7, label="Model, as fitted at each pass"
            )
            ahead = _rows(self.latest(tables.FORECAST), stretch=stretch)
            for axes, stem, unit in (
                (storage, "storage_change", "_mm"),
                (drained, "drained", "_mm"),
                (front, "front_depth", "_m"),
            ):
                values = (numbers(ahead, column) for column in ranged(stem, unit))
                band(
                    axes,
                    self._elapsed(numbers(ahead, "time_s")),
                    *values,
                    colour=colour,
                    label=f"{name}forecast, with 95% interval",
                )
            middle, low, high = (self._elapsed(numbers(past[-1], column))[0] for column in ranged("breakthrough", "_s"))
            if np.isfinite(middle):
                drained.axvline(middle, color=colour, ls=":", label=f"{name}breakthrough")
                drained.axvspan(low, high if np.isfinite(high) else middle, color=colour, alpha=0.1, lw=0)
        if not any(np.isfinite(line.get_ydata()).any() for line in front.lines):
            front.text(0.5, 0.5, "No wetting front is forecast", ha="center", transform=front.transAxes)
            front.set_yticks([])
        storage.set(xlabel=self._time_label, ylabel="Storage change (mm)")
        drained.set(xlabel=self._time_label, ylabel="Drained through the floor (mm)", xlim=storage.get_xlim())
        front.set(xlabel=self._time_label, ylabel="Wetting front's depth (m)", xlim=storage.get_xlim())
        front.yaxis.set_inverted(True)
        return with_legend(figure)

    def parameters(self) -> "Figure":
        figure, axes = new_figure(2, 3, self._title("Hydraulic parameters, with 95% intervals"), (14, 8))
        results = self._history(tables.PARAMETERS)
        for (stretch, layer), colour in self._soils(self.latest(tables.PARAMETERS)):
            for panel, parameter in zip(axes.flat, PARAMETERS, strict=False):
                rows = [_rows(one, stretch=stretch, layer=layer, parameter=parameter) for one in results]
                values = (_joined(rows, column) for column in ("value", "low", "high"))
                label = f"{self._name(stretch)}layer {layer}"
                band(panel, self._elapsed(_joined(rows, "time_s")), *values, colour=colour, label=label)
                for end in ("prior_low", "prior_high"):
                    panel.axhline(_joined(rows, end)[-1], color=colour, ls=":", lw=0.8, label="The prior's interval")
                panel.set(xlabel=self._time_label, ylabel=_LABELS[parameter])
        for panel in axes.flat[2:5]:
            panel.set_yscale("log")
            panel.yaxis.set_major_formatter("{x:g}")
        axes.flat[3].yaxis.set_minor_formatter("{x:g}")
        self._correlations(axes.flat[5])
        return with_legend(figure)

    def curves(self) -> "Figure":
        figure, ((retention, conductivity),) = new_figure(
            1, 2, self._title("Hydraulic curves, with 95% bands"), (12, 5)
        )
        panels = (
            (retention, tables.RETENTION, "suction_m", ranged("theta", "")),
            (conductivity, tables.CONDUCTIVITY, "theta", ranged("conductivity", "_mm_min")),
        )
        for axes, table, across, columns in panels:
            for (stretch, layer), colour in self._soils(result := self.latest(table)):
                rows = _rows(result, stretch=stretch, layer=layer)
                x, values = numbers(rows, across), [numbers(rows, column) for column in columns]
                band(axes, x, *values, colour=colour, label=f"{self._name(stretch)}layer {layer}")
                visited = np.array(rows.columns["flags"]) == ""
                axes.plot(
                    x[visited], values[0][visited], "o", color=colour, ms=4, label="Range that the experiment visited"
                )
        retention.set(xscale="log", xlabel="Suction (m)", ylabel=THETA_LABEL)
        conductivity.set(yscale="log", xlabel=THETA_LABEL, ylabel="Conductivity (mm/min)")
        top = conductivity.get_ylim()[1]
        conductivity.set_ylim(max(conductivity.get_ylim()[0], 1e-6 * top), top)
        return with_legend(figure)

    def modelled_theta(self) -> "Figure":
        figure, axes = new_figure(
            len(self._stretches), 1, self._title("Modelled water content"), (10, 1.5 + 3 * len(self._stretches))
        )
        results = self._history(tables.MODELLED_THETA)
        for stretch, panel in zip(self._stretches, axes.flat, strict=True):
            rows = [one for result in results if len((one := _rows(result, stretch=stretch)).columns["theta"])]
            if rows:
                depth_m = numbers(rows[-1], "depth_m")
                theta = np.array([np.interp(depth_m, numbers(one, "depth_m"), numbers(one, "theta")) for one in rows])
                elapsed = self._elapsed(np.array([numbers(one, "time_s")[0] for one in rows]))
                colour_map(panel, theta, elapsed, depth_m, THETA_LABEL, "YlGnBu")
            panel.set(
                xlabel=self._time_label, ylabel="Depth (m)", title=f"{self._name(stretch)}as estimated after each pass"
            )
            panel.yaxis.set_inverted(True)
        return figure

    def _correlations(self, axes: "Axes") -> None:
        matrix, names = np.eye(len(PARAMETERS)), [label.split()[0] for label in _LABELS.values()]
        rows = list(_rows(self.latest(tables.CORRELATIONS), stretch=1, layer=1, other_layer=1).rows())
        for row in rows:
            first, second = (PARAMETERS.index(row[key]) for key in ("parameter", "other_parameter"))
            matrix[first, second] = matrix[second, first] = row["correlation"]
        axes.imshow(matrix, cmap="RdBu_r", vmin=-1.4, vmax=1.4)
        for (row_number, column), value in np.ndenumerate(matrix):
            axes.text(column, row_number, f"{value:.2f}", ha="center", va="center", size=8)
        axes.set_xticks(range(len(names)), names)
        axes.set_yticks(range(len(names)), names)
        axes.set(title=f"{self._name(1)}correlations in layer 1", visible=bool(rows))

    def _history(self, table: Table) -> list[Result]:
        return [next(self._reader.results(table.name, one.cycle, one.profile)) for one in self._fits.results]

    def _soils(self, result: Result) -> Iterator[tuple[tuple[int, int], str]]:
        return zip(sorted({(int(row["stretch"]), int(row["layer"])) for row in result.rows()}), COLOURS, strict=False)

    def _elapsed(self, time_s: Floats) -> Floats:
        return (time_s - self._fits.start_s) / self._unit_s

    def _name(self, stretch: int) -> str:
        return f"Stretch {stretch}: " if len(self._stretches) > 1 else literal(f"{self._fits.profile}: ")

    def _title(self, subject: str) -> str:
        flags = sorted({word for words in self._last.columns["flags"] for word in words.split(";") if word})
        return f"{subject}: {self._fits.profile}" + f" (withheld: {', '.join(flags).replace('_', ' ')})" * bool(flags)


def _rows(result: Result, **wanted: object) -> Result:
    """Return the rows that have these values."""
    chosen = np.all([np.asarray(result.columns[name], object) == value for name, value in wanted.items()], axis=0)
    return replace(result, columns={name: np.asarray(values)[chosen] for name, values in result.columns.items()})


def _joined(results: list[Result], name: str) -> Floats:
    return np.concatenate([numbers(result, name) for result in results])
