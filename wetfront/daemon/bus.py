"""The daemon's side of MQTT: the embedded broker or an outside one, and the link to it."""

import json
import os
import secrets
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tenacity import retry, retry_if_exception_type, stop_after_delay, wait_fixed

from acquisition.schedule.radar_readings import QUANTITIES
from streaming import topics
from streaming.address import BrokerAddress
from streaming.child import ChildProcess
from streaming.link import MqttLink
from streaming.ports import free_port, listen
from survey_model.config import Config
from survey_model.errors import InputError

_LOGIN_FILE = "broker-login.json"
_UNHEARD_S = 5.0


class Bus:
    def __init__(
        self,
        config: Config,
        on_message: Callable[[str, bytes], None],
        on_death: Callable[[int], None],
        on_slow: Callable[[], None],
    ) -> None:
        self._config = config
        self.broker: ChildProcess | None = None
        mqtt, access = config.mqtt, config.access
        if mqtt.url:
            self.address = self.public = BrokerAddress.from_url(mqtt.url.get_secret_value(), mqtt.ca_file)
        else:
            self.public = BrokerAddress(
                mqtt.host, _await_free_port(mqtt.host, mqtt.port), tls=access.certificate is not None
            )
            self.address = BrokerAddress("127.0.0.1", free_port(), "daemon", secrets.token_urlsafe(24))
            settings = {
                "host": self.public.host,
                "port": self.public.port,
                "private_port": self.address.port,
                "secret": self.address.password,
                "tokens": access.tokens,
                "max_clients": access.max_clients,
                "certificate": access.certificate and str(access.certificate),
                "key": access.key and str(access.key),
            }
            self.broker = ChildProcess("streaming.broker", settings, on_death, lambda _line: on_slow())
        last_will = topics.to_json({"site": config.site, "state": "offline"})
        subscriptions = (topics.PROCESSOR, *(f"{topics.RESULTS}/{table}" for table in (*QUANTITIES, "pass_checks")))
        self.link = MqttLink(lambda: self.address, config.site, topics.STATUS, last_will, subscriptions, on_message)

    def write_login_file(self) -> None:
        """Save the broker's login for a separately started processor, in a file that only this user can read."""
        if self.broker:
            path = self._config.data / _LOGIN_FILE
            path.unlink(missing_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "w", encoding="utf-8") as file:
                json.dump(asdict(self.address), file)

    def status(self) -> dict[str, Any]:
        link = self.link
        own = (
            {"embedded": True, "pid": self.broker.pid, "restarts": self.broker.restarts}
            if self.broker
            else {"embedded": False}
        )
        error = link.error or self.unheard()
        return {"url": self.public.url, "connected": link.connected, "error": error, "dropped": link.dropped} | own

    def unheard(self) -> str | None:
        """Say so if an outside broker drops this site's messages. MQTT 3.1.1 gives it no way to refuse them."""
        if self.broker or self.link.unheard_s < _UNHEARD_S:
            return None
        user = f"the user {self.address.username}" if self.address.username else "a client with no user name"
        return (
            f"the broker passes on nothing under {topics.topic(self._config.site, '#')}: its access list must let "
            f"{user} read and write there, so check that `site` matches it"
        )

    def close(self) -> None:
        self.link.close()
        if self.broker:
            self.broker.close()
        (self._config.data / _LOGIN_FILE).unlink(missing_ok=True)


def find_broker(config: Config) -> BrokerAddress:
    """Return the broker's address, for a separately started processor."""
    if config.mqtt.url:
        return BrokerAddress.from_url(config.mqtt.url.get_secret_value(), config.mqtt.ca_file)
    return BrokerAddress(**json.loads(Path(config.data, _LOGIN_FILE).read_text(encoding="utf-8")))


@retry(retry=retry_if_exception_type(InputError), wait=wait_fixed(0.1), stop=stop_after_delay(5), reraise=True)
def _await_free_port(host: str, port: int) -> int:
    """Return the broker's port once it is free. A killed daemon's broker takes a moment to release it."""
    with listen(host, port, "MQTT", "set another port under [mqtt], or the url of that broker") as probe:
        return int(probe.getsockname()[1])
