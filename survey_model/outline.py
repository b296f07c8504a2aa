"""The planned profile that describes a pass which no plan asked for."""

from typing import Any

from survey_model.section import Section


def outline(section: Section) -> dict[str, Any]:
    """Return the planned profile that is nearest to a section. The traces keep their own positions."""
    (tx, _), (rx, last_rx) = section.tx_m[[0, -1]].tolist(), section.rx_m[[0, -1]].tolist()
    start, end = section.midpoint_m[[0, -1], :2].tolist()
    # A plan has no profile of zero length, which is what antennas that stand still record.
    length_m = max(float(section.position_m.max() - section.position_m.min()), 0.001)
    near_m = float(section.offset_m.min())
    along = {"antennas_along": "x" if abs(rx[0] - tx[0]) > abs(rx[1] - tx[1]) else "y"}
    gather = {"offsets_m": (near_m, near_m + length_m), **along}
    wells = {
        "tx_m": tx[:2],
        "rx_m": rx[:2],
        "depths_m": (-rx[2], -rx[2] + length_m * (1 if last_rx[2] <= rx[2] else -1)),
    }
    shapes: dict[str, dict[str, Any]] = {
        "cop": {
            "start_m": start,
            "end_m": end if end != start else (end[0] + length_m, end[1]),
            "offset_m": near_m,
            **along,
        },
        "cmp": {"midpoint_m": start, **gather},
        "warr": {"fixed_m": tx[:2], **gather},
    }
    step_m = max(length_m / min(max(len(section.samples) - 1, 1), 50_000), 1e-4)
    return {"name": section.profile, "kind": section.kind, "step_m": step_m, **shapes.get(section.kind, wells)}
