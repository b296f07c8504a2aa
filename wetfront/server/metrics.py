"""Statuses as Prometheus metrics: a daemon's own, or those of all the sites on a hub."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from acquisition.engine.states import State
from wetfront.server.common import TheDaemon

STATES = (*(state.value for state in State), "offline", "silent", "unknown")
"""The last three are a hub's states for a site from which no status arrives."""

router = APIRouter()


@dataclass(frozen=True)
class Metric:
    name: str
    path: str
    """Where the value is in a status. A `*` stands for each key, which becomes the `label`."""
    doc: str
    label: str = ""
    scale: float = 1.0


METRICS = (
    Metric("wetfront_run_traces", "traces", "Traces committed in the latest run"),
    Metric("wetfront_run_cycle", "run.cycle", "The cycle under way, from 0"),
    Metric("wetfront_run_remaining_seconds", "run.remaining_s", "The time that the run still needs"),
    Metric("wetfront_run_next_cycle_timestamp_seconds", "run.next_cycle_s", "When the next cycle is due"),
    Metric("wetfront_disk_free_bytes", "disk_free_mb", "The room that is left for data", scale=1e6),
    Metric("wetfront_device_up", "devices.*.ok", "Whether an instrument answers", "device"),
    Metric("wetfront_output_on", "outputs.*", "Whether a valve or another output is on", "output"),
    Metric("wetfront_gantry_homed", "gantry.homed", "Whether the gantry knows where it is"),
    Metric("wetfront_broker_connected", "broker.connected", "Whether the daemon reaches its broker"),
    Metric("wetfront_broker_dropped_total", "broker.dropped", "Messages left unpublished; the database has them"),
    Metric("wetfront_broker_restarts_total", "broker.restarts", "Restarts of the embedded broker"),
    Metric("wetfront_processor_up", "processor.online", "Whether the processor runs"),
    Metric("wetfront_processor_behind", "processor.behind", "Whether the processor is catching up"),
    Metric("wetfront_processor_restarts_total", "processor.restarts", "Restarts of the processor"),
    Metric("wetfront_postgres_connected", "postgres.connected", "Whether the daemon reaches PostgreSQL"),
    Metric("wetfront_postgres_caught_up", "postgres.caught_up", "Whether PostgreSQL has everything"),
    Metric("wetfront_copy_caught_up", "copy.caught_up", "Whether the copy on the second disk has everything"),
)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(daemon: TheDaemon) -> Response:
    """The status in Prometheus's text format."""
    return exposition({daemon.config.site: daemon.status()})


def exposition(statuses: Mapping[str, Mapping[str, Any]]) -> Response:
    from prometheus_client import CollectorRegistry, generate_latest

    registry = CollectorRegistry()
    registry.register(_Statuses(statuses))
    return PlainTextResponse(generate_latest(registry), media_type="text/plain; version=0.0.4")


@dataclass(eq=False)
class _Statuses:
    by_site: Mapping[str, Mapping[str, Any]]

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        states = GaugeMetricFamily("wetfront_state", "1 for the state that a site is in", labels=["site", "state"])
        for site, status in self.by_site.items():
            for state in STATES:
                states.add_metric([site, state], status.get("state") == state)
        yield states
        for metric in METRICS:
            kind = CounterMetricFamily if metric.name.endswith("_total") else GaugeMetricFamily
            family = kind(metric.name, metric.doc, labels=["site", metric.label])
            for site, status in self.by_site.items():
                for keys, value in _find(status, metric.path.split(".")):
                    family.add_metric([site, *keys], value * metric.scale)
            yield family


def _find(node: Any, path: list[str], keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], float]]:
    """An unknown value is left out, and never given as 0."""
    if not path:
        if isinstance(node, int | float) and abs(node) < 1e300:
            yield keys, float(node)
    elif isinstance(node, Mapping):
        for key, child in node.items():
            if path[0] in (key, "*"):
                yield from _find(child, path[1:], (*keys, key) if path[0] == "*" else keys)
