"""Plans for watched folders, and an engine and a daemon that watch one."""

import os
from contextlib import closing, contextmanager
from types import SimpleNamespace

import tomli_w

from acquisition.engine.facade import Engine
from storage.db.database import RAW, Database
from storage.db.log import Log
from storage.formats.radar.reader import read_radargram
from survey_model.clock import SharedClock
from survey_model.config import Config
from survey_model.plan import make_plan
from survey_model.records import Kind
from tests.support.radar_files import SAMPLES, dt1
from tests.support.station import Station
from tests.support.waiting import until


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


LINES = {"profiles": [line("A", 0), line("B", 1)], "schedule": {"cycles": 2}, "analysis": {"method": "none"}}


class Watch:
    """An engine on a clock that stands almost still, so that a test decides when a file has been left alone."""

    def __init__(self, tmp_path):
        self.folder, self.data = tmp_path / "radar", tmp_path / "data"
        self.folder.mkdir(), self.data.mkdir()
        self.clock = SharedClock.create(tmp_path / "clock", speed=1e-6)
        self.database = Database(self.data / RAW, create=True)
        self.log, self.engine, self.saved = Log(self.database), None, 0

    def start(self, plan=LINES, **settings):
        self.settings = {"folder": self.folder, "poll_s": 0.01, "unfinished_s": 1e4, "linger_s": 1e6} | settings
        self.open()
        self.run = self.engine.start(make_plan(plan)).id

    def open(self):
        config = Config(site="test", data=self.data, watch=self.settings)
        self.engine = Engine(config, self.log, self.clock, SimpleNamespace(offer=lambda record: None))
        self.engine.open()

    def close(self):
        self.engine and self.engine.close()
        self.database.close()
        self.clock.close()

    def prompt(self):
        """Return a prompt from a whole look at the folder that began after this call."""
        context = self.engine.core.run_task.context
        seen = context.prompt
        for _ in range(2):
            seen = until(lambda seen=seen: (now := context.prompt) is not seen and now, "a look at the folder")
        return seen

    def wait(self, seconds=3):
        self.prompt()
        self.clock.skip(seconds)
        return self.prompt()

    def save(self, *names):
        """Each file's samples are raised by its number, which is how the tests tell them apart."""
        for name in names:
            self.saved += 1
            path = dt1(self.folder / f"{name}.DT1", SAMPLES + self.saved)
            os.utime(path, (1_715_691_600 + self.saved,) * 2)
        return self.wait()

    def answer(self, action, **details):
        self.engine.answer({"action": action, **details})
        return self.prompt()

    def fed(self):
        """Return the sections that the latest version of the results is made from, in order."""
        assert self.engine.log_writer.flush()
        withdrawn = {(row.cycle, row.profile, row.attempt) for row in self.log.rows(self.run, label="withdrawn")}
        keys = [(end.cycle, end.profile, end.attempt) for end in self.log.rows(self.run, kind=Kind.ATTEMPT_END)]
        return [self.log.section(self.run, *key) for key in keys if key not in withdrawn]

    def story(self):
        return " ".join(f"{each.profile}{each.cycle}:{each.samples.max() - SAMPLES.max():.0f}" for each in self.fed())

    def alerts(self):
        return " | ".join(alert["message"] for alert in self.engine.alerts.recent)


@contextmanager
def watching_station(folder):
    """Yield a daemon with no rig, which watches `folder/radar`."""
    (folder / "radar").mkdir()
    config = {
        "site": "test",
        "data": "data",
        "watch": {"folder": "radar", "poll_s": 0.01, "settle_s": 0.02, "linger_s": 0.2},
        "http": {"port": 0},
        "mqtt": {"port": 0},
        "storage": {"warn_free_mb": 20, "stop_free_mb": 10},
    }
    (folder / "config.toml").write_text(tomli_w.dumps(config), encoding="utf-8")
    with closing(Station(folder, None, None)) as station:
        station.serve()
        yield station
