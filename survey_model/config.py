"""An installation: its rig and instruments, where its data goes, and who may reach it."""

import ipaddress
import os
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PositiveFloat, SecretStr, model_validator

from survey_model.base import Model
from survey_model.defaults import HTTP_PORT
from survey_model.documents import parse_document, read_document
from survey_model.errors import blaming
from survey_model.rig import DeviceConfig, Identifier, Rig

MIN_TOKEN_LENGTH = 16
ENVIRONMENT = {
    "WETFRONT_WATCH_TOKEN": ("access", "watch_token"),
    "WETFRONT_OPERATE_TOKEN": ("access", "operate_token"),
    "WETFRONT_MQTT_URL": ("mqtt", "url"),
    "WETFRONT_POSTGRES_URL": ("storage", "postgres_url"),
    "WETFRONT_WEBHOOK_URL": ("alerts", "webhook_url"),
}
"""Secrets that may be kept out of the file. A variable that is set wins."""
_DATA = "wetfront-data"
_PATH_KEYS = {"data", "simulated_clock", "ca_file", "certificate", "key", "folder", "file", "copy_to"}


class Http(Model):
    host: str = "127.0.0.1"
    port: int = Field(HTTP_PORT, ge=0, le=65535, description="0 takes any free port")
    names: tuple[str, ...] = Field((), description="Host names by which the daemon is reached, besides addresses")


class Mqtt(Model):
    """An outside broker's URL, or where the embedded one listens."""

    url: SecretStr | None = None
    ca_file: Path | None = Field(None, description="The authority behind an outside broker's certificate")
    host: str = "127.0.0.1"
    port: int = Field(1883, ge=0, le=65535, description="0 takes any free port")


class Access(Model):
    watch_token: SecretStr | None = None
    operate_token: SecretStr | None = None
    certificate: Path | None = Field(None, description="With `key`, turns on TLS for HTTP and the embedded broker")
    key: Path | None = None
    max_clients: int = Field(32, ge=1, le=1000, description="MQTT subscribers on each port")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        tokens = self.tokens
        if len(tokens) == 1 or len(set(tokens)) < len(tokens):
            raise ValueError("give a watch_token and a different operate_token, or neither")
        if any(len(token) < MIN_TOKEN_LENGTH or not token.isascii() for token in tokens):
            raise ValueError(f"a token needs at least {MIN_TOKEN_LENGTH} ASCII characters")
        if (self.certificate is None) != (self.key is None):
            raise ValueError("give both certificate and key, or neither")
        return self

    @property
    def tokens(self) -> list[str]:
        """The watch token and the operate token, or none."""
        return [token.get_secret_value() for token in (self.watch_token, self.operate_token) if token]


class Storage(Model):
    postgres_url: SecretStr | None = None
    copy_to: Path | None = Field(None, description="A folder on a second disk, which gets a continuous copy")
    warn_free_mb: float = Field(1000, ge=0)
    stop_free_mb: float = Field(100, ge=0)
    quota_mb: PositiveFloat | None = Field(None, description="The most that the data folder may hold")


class AlertTargets(Model):
    webhook_url: SecretStr | None = None
    heartbeat_s: PositiveFloat = 300


class Config(Model):
    site: Identifier
    data: Path = Path(_DATA)
    rig: Rig = Rig(motion=None)
    devices: dict[Identifier, DeviceConfig] = Field(default_factory=dict, max_length=64)
    watch: dict[str, Any] | None = Field(None, description="A folder that another program writes the profiles to")
    http: Http = Http()
    mqtt: Mqtt = Mqtt()
    access: Access = Access()
    storage: Storage = Storage()
    alerts: AlertTargets = AlertTargets()
    simulated_clock: Path | None = Field(None, description="The clock file of a running simulator")
    skip_idle_s: float = Field(0.0, ge=0, description="The longest jump of a simulated clock over idle time")

    @model_validator(mode="after")
    def _is_safe_and_wired(self) -> Self:
        for host in (self.http.host, self.mqtt.host):
            if not is_loopback(host) and not self.access.tokens:
                raise ValueError(f"listening on {host} needs a watch_token and an operate_token under [access]")
        if self.storage.copy_to and self.storage.copy_to.resolve() == self.data.resolve():
            raise ValueError("copy_to under [storage] must be another folder than data")
        rig = self.rig
        wired = [rig.wheel, rig.gnss, *(axis.encoder for axis in rig.axes.values())]
        wired += [output.device for output in rig.outputs.values()]
        wired += [rig.motion if rig.axes else None, rig.radar if self.watch is None else None]
        for name in wired:
            if name is not None and name not in self.devices:
                raise ValueError(f"the rig needs the device {name}: add [devices.{name}]")
        if self.watch is None and not rig.axes and rig.wheel is None and not rig.fixed:
            raise ValueError("the rig needs axes, or a wheel for pulling by hand, or fixed = true, or a [watch] folder")
        return self


def load_config(path: Path) -> Config:
    """Read a configuration. Its paths are relative to its own folder."""
    with blaming(path):
        content = parse_document(read_document(path))
        for variable, (table, key) in ENVIRONMENT.items():
            if os.environ.get(variable) and isinstance(content.setdefault(table, {}), dict):
                content[table][key] = os.environ[variable]
        content.setdefault("data", _DATA)  # so that it, too, is beside the file
        _anchor_paths(content, path.resolve().parent)
        return Config.model_validate(content)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _anchor_paths(table: dict[str, Any], folder: Path) -> None:
    for key, value in table.items():
        if isinstance(value, dict):
            _anchor_paths(value, folder)
        elif isinstance(value, str) and key in _PATH_KEYS:
            table[key] = str(folder / Path(value).expanduser())
