"""Seeded damage to a data folder or to its copy on a server, and the checks of what is then served.

The folder is the image of a crash: two runs, with the second's last records and results still in the write-ahead logs.
Each trial compares every reader with what was written, and then mends, records again and repairs.
"""

import logging
import random
import shutil
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

import numpy as np
import psycopg

from storage.db.database import RAW, RESULTS, Database
from storage.db.log import new_id
from storage.db.losses import DAMAGED, STAND_IN
from storage.db.recovery.backup import backup
from storage.db.recovery.opening import read_log, read_results, write_log, write_results
from storage.db.recovery.verify import verified
from storage.db.results import Analysis, AnalysisProgress
from storage.db.sync.copier import Copier
from survey_model.errors import DamageError, WithheldError
from survey_model.records import Kind, Record, section_entries
from survey_model.results import WHOLE_RUN, Result
from tests.support.damage import FRAME, PAGE, WAL_HEADER, flip, overwrite, records_by_page, snapshot
from tests.support.logs import every_result, line, new_run
from wetfront.archive.repair import repair

CYCLES = 10
FILES = (RAW, RAW, RAW, f"{RAW}-wal", RESULTS, RESULTS, f"{RESULTS}-wal", f"{RAW}.heads")
HARMS = ("zeroed page", "garbled page", "flipped bit", "flipped bit in a key", "truncation", "rollback")
SERVER_HARMS = ("rollback", "hole", "flipped bit")


class Sweep:
    def __init__(self, folder, postgres):
        self.folder, self.postgres = folder, postgres
        self.url = postgres.new_database()
        self.records, self.runs, self.sections, self.versions = {}, {}, {}, {}
        self.counts = Counter()
        self._build()
        self.held = records_by_page(folder / "crashed" / RAW)

    def trial(self, seed):
        """Raise an AssertionError if a promise is broken."""
        chance, place = random.Random(seed), self.folder / "trial"
        shutil.rmtree(place, ignore_errors=True)
        data = shutil.copytree(self.folder / "crashed", place / "data")
        logging.disable(logging.WARNING)
        try:
            if seed % 6 == 5:
                self._server_trial(chance, data, place)
            else:
                self._folder_trial(chance, data, place)
        finally:
            logging.disable(logging.NOTSET)

    def _folder_trial(self, chance, data, place):
        name, harm = chance.choice(FILES), chance.choice(HARMS)
        self.about = f"{harm} in {name}"
        touched = self._harm(chance, data / name, harm)
        before = snapshot(data)
        lost = self._check_readers(data, is_local=harm not in ("truncation", "rollback"))
        assert lost <= touched, f"{len(lost - touched)} records are lost that the damage didn't touch"
        self._check_repair(data, place / "repaired", [self.folder / "backup", self.url])
        assert snapshot(data) == before, "reading changed the folder"
        with write_log(data) as log, write_results(data) as store:
            run = self._add_run(log, store, range(1), truth=False)
            assert len(log.section(run.id, 0, "COP").samples) == 40
        assert self._check_readers(data, is_local=False) == lost
        self.counts.update({"folder trials": 1, "trials that lost records": bool(lost), "records lost": len(lost)})

    def _server_trial(self, chance, data, place):
        url, harm = self.postgres.new_database(template=self.url), chance.choice(SERVER_HARMS)
        self.about = f"{harm} on the server"
        with ExitStack() as stack:
            log, store = stack.enter_context(read_log(data)), stack.enter_context(read_results(data))
            copier = Copier(log, store, stack.enter_context(Database(url)))
            list(copier.steps())
            touched = self._harm_server(chance, url, harm)
            if harm != "rollback":  # which only the folder can know of
                assert self._check_readers(url, is_local=False) <= touched
                self._check_repair(data, place / "repaired", [url])
            if harm != "flipped bit":
                copier = copier if harm == "rollback" else Copier(log, store, stack.enter_context(Database(url)))
                copier.check()
                list(copier.steps())
                assert not self._check_readers(url, is_local=True, whole=True)
        self.postgres.drop_database(url)
        self.counts["server trials"] += 1

    def _build(self):
        live = self.folder / "live"
        live.mkdir(parents=True)
        with write_log(live) as log, write_results(live) as store:
            self._add_run(log, store, range(CYCLES))
            run = self._add_run(log, store, range(4))
        backup(live, self.folder / "backup")
        self.backed_up = set(self.records)
        with write_log(live) as log, write_results(live) as store:
            self._add_cycles(log, store, run, range(4, 7))
        self.in_main_file = set(self.records)
        with write_log(live) as log, write_results(live) as store:
            self._add_cycles(log, store, run, range(7, CYCLES))
            shutil.copytree(live, self.folder / "crashed", ignore=shutil.ignore_patterns("*-shm"))
            with Database(self.url, create=True) as server:
                list(Copier(log, store, server).steps())

    def _add_run(self, log, store, cycles, truth=True):
        run = new_run()
        first = Record(run.id, 1, Kind.RUN_STATE, 1.7e9, {"state": "running"})
        log.add_run(run, [first])
        store.add(analysis := Analysis(new_id(), run.id, "run", "timelapse", {"depth_m": 0.6}, "1", 1.7e9))
        if truth:
            self.runs[run.id], self.records[run.id, 1], self.versions[analysis.id] = run, first, (analysis, [{}])
        self._add_cycles(log, store, run, cycles, truth)
        return run

    def _add_cycles(self, log, store, run, cycles, truth=True):
        """Every third cycle has a spoiled attempt first, and the summary of the whole run is replaced in each."""
        (analysis,) = store.analyses(run.id)
        for cycle in cycles:
            entries = [(Kind.EVENT, {"event": "cycle", "level": "info", "message": "begins"}, (cycle,))]
            for profile, attempt in [("COP", 1), ("CMP", 1), *[("CMP", 2)] * (cycle % 3 == 0)]:
                is_spoiled = cycle % 3 == 0 and (profile, attempt) == ("CMP", 1)
                section = line(cycle + 100 * attempt, profile)
                section = replace(section, cycle=cycle, samples=np.tile(section.samples, 4))
                parts = section_entries(section)
                parts[-1][1]["outcome"] = "spoiled" if is_spoiled else "complete"
                entries += [(kind, body, (cycle, profile, attempt)) for kind, body in parts]
                if truth and not is_spoiled:
                    self.sections[run.id, cycle, profile] = section, attempt
            head = log.head(run.id).seq
            records = [
                Record(run.id, seq, kind, 1.7e9 + seq, body, *key)
                for seq, (kind, body, key) in enumerate(entries, head + 1)
            ]
            log.append(records)
            theta = np.random.default_rng(cycle).random(700)
            made = [Result("t", cycle, "COP", {"theta": theta}), Result("t", WHOLE_RUN, "", {"theta": theta[:3]})]
            finished = cycle == CYCLES - 1 and len(self.runs) == 1
            reached = AnalysisProgress(records[-1].seq, 2 * cycle + 2, finished)
            store.commit(analysis.id, made, reached, None if finished else {"kept": theta})
            if truth:
                self.records |= {(run.id, record.seq): record for record in records}
                self.versions[analysis.id][1].append(every_result(store, analysis.id))

    def _harm(self, chance, path, harm):
        """Return the records that it touches."""
        size = path.stat().st_size
        start = chance.randrange(size)
        if harm == "flipped bit in a key":  # most bytes are samples, so chance alone would seldom hit an index or a key
            content, word = path.read_bytes(), chance.choice([*self.runs, *self.versions]).encode()
            places = [at for at in range(size) if content.startswith(word, at)] or [start]
            near = chance.choice(places) + chance.randrange(-16, 80)
            start = min(max(near if chance.random() < 0.7 else near // PAGE * PAGE + chance.randrange(16), 0), size - 1)
        if harm.endswith("page"):
            start, end = start // PAGE * PAGE, min(start // PAGE * PAGE + PAGE, size)
            overwrite(path, start, bytes(end - start) if harm == "zeroed page" else chance.randbytes(end - start))
        elif harm.startswith("flipped"):
            flip(path, start, chance.randrange(8))
            end = start + 1
        elif harm == "truncation":
            start, end = start * (chance.random() > 0.1), size
            with path.open("r+b") as file:
                file.truncate(start)
        else:
            older = self.folder / "backup" / path.name
            path.with_name(f"{path.name}-wal").unlink(missing_ok=True)
            shutil.copy(older, path) if older.exists() else path.unlink()
            kept = {RAW: self.backed_up, f"{RAW}-wal": self.in_main_file}.get(path.name, self.records)
            return self.records.keys() - kept
        if path.name == RAW:
            pages = range(start // PAGE + 1, (end - 1) // PAGE + 2)
        elif path.name == f"{RAW}-wal":
            sound = (self.folder / "crashed" / path.name).read_bytes()
            frames = range(max(start - WAL_HEADER, 0) // FRAME, max(end - 1 - WAL_HEADER, 0) // FRAME + 1)
            pages = [int.from_bytes(sound[WAL_HEADER + frame * FRAME :][:4]) for frame in frames]
            return {record for page in pages for record in self.held[page]} - self.in_main_file
        else:
            return set()
        return {record for page in pages for record in self.held[page]}

    def _harm_server(self, chance, url, harm):
        run = list(self.runs)[-1] if harm == "rollback" else chance.choice(list(self.runs))
        (analysis,) = (name for name, (one, _) in self.versions.items() if one.run == run)
        last = max(seq for one, seq in self.records if one == run)
        first = chance.randrange(1, last - 3)
        last = last if harm == "rollback" else first + chance.randrange(3)
        with psycopg.connect(url) as connection:
            if harm == "flipped bit":
                table, column, key, value = chance.choice(
                    [
                        ("log", "body", "run", run),
                        ("results", "body", "analysis", analysis),
                        ("analyses", "settings", "id", analysis),
                    ]
                )
                only = {"log": f"AND seq = {first}", "results": "AND cycle = 3"}.get(table, "")
                bit = f"{chance.randrange(10**6)} %% (8 * length({column}))"
                flipped = f"set_bit({column}, {bit}, 1 - get_bit({column}, {bit}))"
                connection.execute(f"UPDATE {table} SET {column} = {flipped} WHERE {key} = %s {only}", [value])
                return {(run, first)}
            connection.execute("DELETE FROM log WHERE run = %s AND seq BETWEEN %s AND %s", [run, first, last])
            if harm == "rollback":
                connection.execute("DELETE FROM results WHERE analysis = %s AND revision > 8", [analysis])
                connection.execute("UPDATE progress SET revision = 8 WHERE analysis = %s", [analysis])
            elif run == next(iter(self.runs)):
                connection.execute("DELETE FROM results WHERE analysis = %s AND cycle = 2", [analysis])
        return {(run, seq) for seq in range(first, last + 1)}

    def _check_repair(self, data, out, copies):
        assert not repair(data, out, copies, ["test"]).missing
        assert not self._check_readers(out, is_local=True, whole=True)

    def _check_readers(self, place, is_local, whole=False):
        """Check that nothing wrong is served and that each loss is named, and return the lost records."""
        with verified(place) as (found, _, _):
            assert found.ok or not whole, found.damaged
        with read_log(place) as log:
            lost = {key for run in self.runs for key in self._check_run(log, run, is_local)}
        named = set()
        for fault in found.damaged:
            last = fault.get("last") or (
                int(fault["problem"].split()[-1]) if "up to" in fault["problem"] else fault["seq"]
            )
            named |= {(fault["run"], seq) for seq in range(fault["seq"], last + 1)} if fault["seq"] else set()
            named |= {key for key in self.records if f"run {key[0]} is lost" in fault["problem"]}
        assert lost <= named, f"{len(lost - named)} lost records aren't named: {found.damaged}"
        served = {}
        with suppress(DamageError), read_results(place) as store:
            for analysis in store.analyses():
                with suppress(WithheldError):
                    served[analysis.id] = analysis, every_result(store, analysis.id)
                    listed = {(one.cycle, one.profile) for one in store.results(analysis.id, "t")}
                    assert listed == {key[1:] for key in served[analysis.id][1]}
        for name, (analysis, commits) in self.versions.items():
            # An earlier commit is a right answer: the processor goes on from there.
            assert name not in served or (served[name][0] == analysis and served[name][1] in commits), "a wrong result"
            assert name in served or not found.ok or not is_local, "a version is gone without a word"
            assert not whole or served[name][1] == commits[-1]
        self.counts["versions withheld or lost"] += is_local and len(self.versions.keys() - served.keys())
        return lost

    def _check_run(self, log, run, is_local):
        truth = {seq: record for (one, seq), record in self.records.items() if one == run}
        if run not in log.run_ids():
            return {(run, seq) for seq in truth}
        about = log.run(run)
        assert about == self.runs[run] or STAND_IN in about.details, "a wrong plan"
        sound = set()
        for record in log.read(run):
            if record.body.get("event") != DAMAGED:
                assert _summary(record, STAND_IN in record.body) == _summary(truth[record.seq], STAND_IN in record.body)
                sound |= set() if STAND_IN in record.body else {record.seq}
        for kind in (Kind.ATTEMPT_END, Kind.EVENT):
            assert {seq for seq in sound if truth[seq].kind == kind} <= {one.seq for one in log.read(run, kind=kind)}
        traces = 0
        for section in log.sections(run):
            whole, _ = self.sections[run, section.cycle, section.profile]
            at = np.searchsorted(whole.position_m, section.position_m)
            assert np.array_equal(section.samples, whole.samples[at]) and np.array_equal(section.tx_m, whole.tx_m[at])
            traces += len(at)
        is_valid = partial(self._is_valid, run)
        assert not is_local or traces == sum(truth[seq].traces for seq in sound if is_valid(truth[seq])), (
            "traces hidden"
        )
        return {(run, seq) for seq in truth.keys() - sound}

    def _is_valid(self, run, record):
        return record.kind == Kind.BLOCK and self.sections[run, record.cycle, record.profile][1] == record.attempt


def _summary(record, is_stand_in):
    body = {
        name: {key: np.asarray(one).tobytes() for key, one in value.items()} if name == "arrays" else value
        for name, value in record.body.items()
    }
    outline = (
        record.kind,
        record.cycle,
        record.profile,
        record.attempt,
        body.get("outcome"),
        body.get("state"),
        body.get("kind"),
    )
    return outline if is_stand_in else (outline, record.time_s, body)
