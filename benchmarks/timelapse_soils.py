"""The time-lapse method on full-wave rehearsals of other soils, depths and antennas than the reference tanks'.

Each takes some minutes to solve, so the rehearsals are kept in .rehearsals/, where a later run finds their caches.
"""

import json
import subprocess
import sys
import tomllib
from typing import NamedTuple

import tomli_w

from benchmarks.support import ROOT, row

LONG = True
_RETENTION = ("theta_r", "theta_s", "alpha_per_m", "n", "ks_mm_min")


class Tank(NamedTuple):
    depth_m: float
    soil: tuple[float, ...]
    flux_mm_min: float
    unevenness: float
    interval_s: float = 30
    offset_m: float = 0.16
    radar: dict | None = None
    beds: tuple[float, list[float], int] | None = None
    """The deviation of Ks, its correlation lengths and a seed."""


SHALLOW = Tank(0.42, (0.08, 0.40, 7, 3, 20), 2.2, 0.4)
MEDIUM = Tank(0.52, (0.07, 0.39, 5.8, 4.09, 46), 3.0, 0.5)
DAMP = Tank(0.70, (0.09, 0.41, 4.5, 3.2, 15), 3.0, 0.4)
TANKS = {
    "shallow": SHALLOW,
    "shallow-wide": SHALLOW._replace(unevenness=0, offset_m=0.20),
    "shallow-bedded": SHALLOW._replace(beds=(3.0, [0.4, 0.02], 3)),
    "coarse": Tank(0.50, (0.04, 0.35, 9, 4.5, 80), 3.0, 0.5, interval_s=25),
    "medium": MEDIUM,
    "medium-750": MEDIUM._replace(offset_m=0.20, radar={"antenna_mhz": 750}),
    "medium-bedded": MEDIUM._replace(beds=(8.0, [0.6, 0.025], 5)),
    "damp": DAMP,
    "damp-bedded": DAMP._replace(beds=(2.5, [0.4, 0.02], 8)),
    "deep": Tank(0.85, (0.045, 0.36, 7.5, 3.5, 30), 3.5, 0.5, interval_s=40, radar={"window_ns": 40}),
}
HELD_OUT = {
    "fine": Tank(0.45, (0.06, 0.37, 6.2, 3.6, 25), 2.6, 0.3, interval_s=25),
    "dry": Tank(0.65, (0.03, 0.34, 8, 5, 60), 4.2, 0.6),
    "slow": Tank(0.55, (0.075, 0.38, 5, 4.4, 35), 1.9, 0.35, interval_s=45),
    "dry-bedded": Tank(0.58, (0.05, 0.36, 7, 3.8, 40), 3.4, 0.45, beds=(5.0, [0.5, 0.03], 21)),
    "deep-900": Tank(0.75, (0.065, 0.40, 6.5, 4, 50), 4.0, 0.25, 35, 0.18, {"antenna_mhz": 900, "window_ns": 35}),
}
"""No rule of the method has been adjusted on these. Move a tank up once one has."""


def rows():
    found = []
    for name, tank in (TANKS | HELD_OUT).items():
        theta, storage, front, wetted = _rehearse(name, tank)
        found += [
            row(f"{name}: θ RMSE", theta["rmse"], "<=", 0.004),
            row(f"{name}: θ answered", theta["answered"], ">=", 0.98),
            row(f"{name}: storage change RMSE, mm", storage["rmse"], "<=", 1.5),
            row(f"{name}: front answered", front["answered"], ">=", 0.85),
            row(f"{name}: front's median error, m", front["median_error"], "<=", 0.015),
            row(f"{name}: front RMSE, m", front["rmse"], "<=", 0.025),
            row(f"{name}: RMSE of θ above the front", wetted["rmse"], "<=", 0.020),
        ]
    return found


def _rehearse(name, tank):
    folder = ROOT / ".rehearsals" / name
    folder.mkdir(parents=True, exist_ok=True)
    files = {folder / "scenario.toml": _scenario(name, tank), folder / "plan.toml": _plan(tank)}
    for path, content in files.items():
        path.write_text(tomli_w.dumps(content), encoding="utf-8")
    command = [sys.executable, "-P", "-m", "wetfront", "simulate", *files, "--out", folder / "out"]
    subprocess.run(command, stdout=sys.stderr, check=True)
    scores = json.loads((folder / "out/report.json").read_text(encoding="utf-8"))["scores"]
    return [scores[column] for column in ("theta_bulk", "storage_change_mm", "front_depth_m", "theta_wetted")]


def _scenario(name, tank):
    domain, soil = {"depth_m": tank.depth_m}, dict(zip(_RETENTION, tank.soil, strict=True))
    soil["ks_sd_mm_min"] = 0.08 * soil["ks_mm_min"]
    if tank.beds:
        soil["ks_sd_mm_min"], domain["correlation_m"], domain["seed"] = tank.beds
        domain["similar_media"] = True
    sprinkler = {"flux_mm_min": tank.flux_mm_min, "from_m": 1.24, "to_m": 2.76}
    if tank.unevenness:
        sprinkler |= {"unevenness": tank.unevenness, "patch_m": 0.4}
    return {"name": name, "domain": domain, "soil": soil, "sprinklers": [sprinkler]}


def _plan(tank):
    plan = tomllib.loads((ROOT / "examples/plans/coarse.toml").read_text(encoding="utf-8"))
    gathers, line = plan["profiles"]
    gathers["offsets_m"][0] = line["offset_m"] = tank.offset_m
    plan["schedule"]["interval_s"] = tank.interval_s
    plan["actions"][0]["at_s"] = 2 * tank.interval_s + 15
    plan["analysis"]["reflector_depth_m"] = tank.depth_m
    return plan | {"water": {"max_open_s": 2400}, "radar": tank.radar or {}}
