"""Damage radar files at random and read them under a memory cap: `python -m tests.support.fuzz_readers ROUNDS`.

A reader may answer or raise `InputError`. Any other error, any warning and running out of memory end the process.
"""

import json
import random
import re
import struct
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

from storage.formats.radar.reader import read_radargram
from survey_model.errors import InputError
from tests.support.radar_files import MAKERS, gpz, ids

FORMATS = MAKERS | {"a.gpz": gpz, "a.dt": ids}
HEADROOM_BYTES = 256 << 20
WORDS = [b"\xff" * 4, bytes(4), b"\xff\xff\xff\x7f", b"\x7f\xff", b"\0\x80", b"\1\0\x80\x7f", struct.pack("<f", 3e38)]
NUMBERS = [b"0", b"-1", b"1e308", b"1e-320", b"nan", b"9" * 30, b"65536", b"2147483648", b"", b"0.5", b"\xb2"]
GGA = "$GPGGA,130730,4730.0000,N,00815.0000,W,1,08,0.9,545.4,M,46.9,M,,\n"
COR = "3\t2024-05-14\t13:07:30\t47.5\tN\t8.25\tW\t545.4\tM\t0.8\n"
SIDECARS = {
    "a.DT1": {"a.gps": f"Trace #3 at position 0.2\n{GGA}"},
    "a.DZT": {"a.DZG": f"$GSSIS,2,-1\n{GGA}", "a.DZX": "<DZX><scanPerMeters>50</scanPerMeters></DZX>"},
    "a.rd3": {"a.cor": COR, "a.tlf": "#First trace\n0 2 0.0 1.0 0.0\n3 5 1.0 0.0 0.3\n"},
    "a.iprb": {"a.cor": COR},
}


def damage(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        # Most damage goes where the headers are.
        start, length = rng.choice([(0, 128), (0, 128), (1200, 250), (3200, 100), (3500, 340), (0, len(content) + 1)])
        at = (start + rng.randrange(length)) // 2 * 2 % (len(content) + 1)
        numbers = list(re.finditer(rb"[\d.]+", content)) if content.isascii() else []
        way = rng.random()
        if numbers and way < 0.6:
            content[slice(*rng.choice(numbers).span())] = rng.choice(NUMBERS)
        elif way < 0.93:
            word = rng.choice(WORDS) if rng.random() < 0.5 else rng.randbytes(rng.randint(1, 4))
            content[at : at + len(word)] = word
        else:
            del content[at:]
    return bytes(content)


def cap_memory():
    import resource

    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + HEADROOM_BYTES, used + HEADROOM_BYTES))


def fuzz(name, folder, rounds):
    path = FORMATS[name](folder / name)
    for sidecar, text in SIDECARS.get(name, {}).items():
        (folder / sidecar).write_text(text)
    originals = {each: each.read_bytes() for each in sorted(folder.iterdir())}
    rng, outcomes = random.Random(name), Counter()
    for _ in range(rounds):
        victim = rng.choice(list(originals))
        victim.write_bytes(damage(originals[victim], rng))
        try:
            radargram = read_radargram(path)
            json.dumps([radargram.summary(), float(radargram.samples.max())], allow_nan=False)
            outcomes["read"] += 1
        except InputError:
            outcomes["refused"] += 1
        victim.write_bytes(originals[victim])
    return outcomes


if __name__ == "__main__":
    warnings.simplefilter("error")
    if sys.platform == "linux":
        cap_memory()
    report = {}
    for name in FORMATS:
        with tempfile.TemporaryDirectory() as folder:
            report[name] = fuzz(name, Path(folder), int(sys.argv[1]))
    print(json.dumps(report))
