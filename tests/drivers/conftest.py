import pytest


@pytest.fixture
def short_timeouts(monkeypatch):
    """Shorten the real-time floor of deadlines. Call it once only silence is left to wait for."""

    def shorten():
        for module in ("stream_driver", "grbl_link", "spidar", "scpi", "nmea", "qsb"):
            monkeypatch.setattr(f"drivers.{module}.FLOOR_S", 0.2)

    return shorten
