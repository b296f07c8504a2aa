"""Time. Each process is given one clock; in a simulation they all share one through a small file."""

import mmap
import struct
import time
import zlib
from pathlib import Path

from filelock import FileLock


class Clock:
    """The computer's clock. A simulation replaces it with one that can run faster."""

    @property
    def speed(self) -> float:
        """The clock's seconds in one real second."""
        return 1.0

    def now(self) -> float:
        """Return UTC, in seconds since 1970. It may step forward or back."""
        return time.time()

    def monotonic(self) -> float:
        """Return seconds that never step back. Messages from devices are stamped with this time."""
        return time.perf_counter()

    def real(self, seconds: float) -> float:
        """Convert a duration to real seconds.

        Args:
            seconds: The duration on this clock.
        """
        return seconds / self.speed

    def deadline(self, seconds: float, floor_s: float = 2.0) -> float:
        """Return a timeout in real seconds.

        Args:
            seconds: The longest time that the operation should take, on this clock.
            floor_s: Real seconds that are added, because a fast clock doesn't speed up the operating system.
        """
        return self.real(seconds) + floor_s

    def skip(self, seconds: float) -> bool:
        """Jump over idle time, and return whether this clock can do so.

        Args:
            seconds: The length of the jump.
        """
        return False


class SharedClock(Clock):
    """A simulation's clock, the same in every process that opens its file, also across their restarts.

    Its `monotonic` is the simulation's true UTC; `now` differs from that only after a `step`.
    """

    # The real time and the simulated time at one moment, the speed, and the error of the laptop's wall clock.
    _STATE = struct.Struct("<dddd")

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = FileLock(f"{path}.lock")
        with path.open("r+b") as file:
            self._map = mmap.mmap(file.fileno(), 0)

    @classmethod
    def create(cls, path: Path, speed: float = 1.0, start_s: float | None = None) -> "SharedClock":
        path.write_bytes(cls._encode(time.perf_counter(), time.time() if start_s is None else start_s, speed, 0.0))
        return cls(path)

    @property
    def speed(self) -> float:
        return self._read()[2]

    def now(self) -> float:
        return self.monotonic() + self._read()[3]

    def monotonic(self) -> float:
        real, simulated, speed, _ = self._read()
        return simulated + (time.perf_counter() - real) * speed

    def skip(self, seconds: float) -> bool:
        self._change(jump=max(seconds, 0.0))
        return True

    def set_speed(self, speed: float) -> None:
        self._change(speed=speed)

    def step(self, seconds: float) -> None:
        """Step the wall clock alone, as a time server does."""
        self._change(step=seconds)

    def close(self) -> None:
        self._map.close()

    def _change(self, jump: float = 0.0, speed: float | None = None, step: float = 0.0) -> None:
        with self._lock:
            real, simulated, old_speed, error = self._read()
            now = time.perf_counter()
            simulated += (now - real) * old_speed + jump
            self._map[:] = self._encode(now, simulated, speed or old_speed, error + step)

    def _read(self) -> tuple[float, float, float, float]:
        while True:  # a checksum that fails means that another process is half-way through writing
            content = self._map[:]
            if zlib.crc32(content[:-4]).to_bytes(4, "little") == content[-4:]:
                return self._STATE.unpack_from(content)

    @classmethod
    def _encode(cls, *state: float) -> bytes:
        content = cls._STATE.pack(*state)
        return content + zlib.crc32(content).to_bytes(4, "little")
