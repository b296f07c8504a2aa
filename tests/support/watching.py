"""Plans for watched folders."""

from storage.formats.radar.reader import read_radargram


def line(name, y_m):
    return {"name": name, "kind": "cop", "start_m": (0, y_m), "end_m": (0.5, y_m), "step_m": 0.1, "offset_m": 0.2}


def plan_of(rows, analysis):
    """Return the plan that someone would have written for an index's survey."""
    profiles = []
    for row in (row for row in rows if row.cycle == 0):
        file = read_radargram(row.file)
        if row.kind == "cop":
            shape = {"start_m": (row.x0_m, row.y0_m), "end_m": (row.x1_m, row.y1_m), "offset_m": row.offset_m}
        else:
            shape = {
                "midpoint_m": (row.x0_m, row.y0_m),
                "offsets_m": (row.offset_m, row.offset_m + file.position_m[-1]),
            }
        profiles.append({"name": row.profile, "kind": row.kind, "step_m": file.step_m, **shape})
    return {"profiles": profiles, "schedule": {"cycles": rows[-1].cycle + 1}, "analysis": analysis}
