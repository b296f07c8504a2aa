import pytest


@pytest.fixture
def short_timeouts(monkeypatch):
    """Shorten the minimum real time of timeouts. Call it once the test only waits for a timeout."""

    def shorten():
        for module in ("stream_driver", "grbl_link", "spidar", "scpi", "nmea", "qsb"):
            monkeypatch.setattr(f"drivers.{module}.FLOOR_S", 0.2)

    return shorten
