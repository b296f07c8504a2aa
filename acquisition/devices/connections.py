"""Keeps every instrument connected: a failed one is reopened, with back-off, until it answers."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from tenacity import AsyncRetrying, retry_if_result, wait_exponential

from acquisition.engine.loop import EngineLoop
from drivers import registry
from survey_model.clock import Clock
from survey_model.devices import Device
from survey_model.errors import DeviceError, InputError, LinkError
from survey_model.rig import DeviceConfig

T = TypeVar("T")
CALL_REAL_S = 120.0
"""Drivers have their own timeouts. This one catches a driver that lacks them."""
_FIRST_PAUSE_S = 0.25
_LONGEST_PAUSE_S = 30.0

logger = logging.getLogger(__name__)


@dataclass
class _Link:
    device: Device
    driver: str
    executor: ThreadPoolExecutor
    error: str | None = "not connected yet"
    openings: int = 0
    snapshot: dict[str, Any] | None = None
    failed: asyncio.Event = field(default_factory=asyncio.Event)
    tried: asyncio.Event = field(default_factory=asyncio.Event)


class DeviceConnections:
    """Only the engine's loop changes a link. Any thread may look at one, or `report` it.

    `on_change` is told of each loss, with its cause, and of each return, with None.
    """

    def __init__(
        self,
        configs: dict[str, DeviceConfig],
        clock: Clock,
        loop: EngineLoop,
        on_change: Callable[[str, str | None], None],
    ) -> None:
        self._links = {
            name: _Link(registry.create(name, config, clock), config.driver, ThreadPoolExecutor(1, name))
            for name, config in configs.items()
        }
        self._loop, self._on_change = loop, on_change

    async def start(self, timeout_s: float = 30.0) -> None:
        """Return once each instrument has been tried."""
        for name, link in self._links.items():
            self._loop.start_task(f"connection to {name}", self._keep_connected(name, link))
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                for link in self._links.values():
                    await link.tried.wait()

    async def close(self) -> None:
        """Call this once the loop's tasks have been cancelled."""
        await asyncio.gather(*(self._close(name, link) for name, link in self._links.items()))
        for link in self._links.values():
            link.executor.shutdown(wait=False)

    async def call(self, name: str, function: Callable[[], T], real_s: float = CALL_REAL_S) -> T:
        """Call a driver in its device's own thread."""
        try:
            async with asyncio.timeout(real_s):
                return await asyncio.wrap_future(self._links[name].executor.submit(function))
        except TimeoutError:
            raise LinkError(name, f"its driver didn't return within {real_s:g} s") from None

    def get(self, name: str, *protocols: type) -> Any:
        """Return a device, which must have one of these protocols."""
        link = self._links[name]
        if not isinstance(link.device, protocols):
            kinds = " or ".join(protocol.__name__ for protocol in protocols)
            raise InputError(f"the rig uses {name} as a {kinds}, and the driver {link.driver} is none")
        return link.device

    def with_protocol(self, protocol: type) -> dict[str, Any]:
        return {name: link.device for name, link in self._links.items() if isinstance(link.device, protocol)}

    def is_up(self, name: str) -> bool:
        return self._links[name].error is None

    def openings(self, name: str) -> int:
        """Return how often a device was opened. Reopening resets its settings."""
        return self._links[name].openings

    def require(self, names: Iterable[str]) -> None:
        for name in names:
            if (error := self._links[name].error) is not None:
                raise LinkError(name, error)

    def report(self, error: DeviceError, openings: int | None = None) -> None:
        """Request that a device is reopened, unless that has happened since the caller read `openings`."""

        def take() -> None:
            link = self._links.get(error.device)
            if link and link.error is None and openings in (None, link.openings):
                link.error = str(error).removeprefix(f"{error.device}: ")
                link.failed.set()
                self._on_change(error.device, link.error)

        self._loop.post(take)

    def health(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"driver": link.driver, "ok": link.error is None, "error": link.error}
            for name, link in self._links.items()
        }

    def snapshot(self, fresh: dict[str, dict[str, Any]] | None = None) -> dict[str, Any]:
        """Return each instrument's identity and settings, as read when it was opened unless they are in `fresh`."""
        known = {name: link.snapshot or {} for name, link in self._links.items()} | (fresh or {})
        return {name: {"driver": link.driver, **known[name]} for name, link in self._links.items()}

    async def _keep_connected(self, name: str, link: _Link) -> None:
        async def try_to_open() -> bool:
            if not (opened := await self._open(name, link)):
                await self._close(name, link)
            return opened

        open_with_back_off = AsyncRetrying(
            retry=retry_if_result(lambda opened: not opened), wait=wait_exponential(_FIRST_PAUSE_S, _LONGEST_PAUSE_S)
        )
        await self._close(name, link)
        while True:
            await open_with_back_off(try_to_open)
            await link.failed.wait()
            await self._close(name, link)
            await asyncio.sleep(_FIRST_PAUSE_S)

    async def _close(self, name: str, link: _Link) -> None:
        try:
            await self.call(name, link.device.close, _LONGEST_PAUSE_S)
        except Exception:  # a third party's driver may raise anything
            logger.exception("%s didn't close", name)

    async def _open(self, name: str, link: _Link) -> bool:
        cause = None
        try:
            await self.call(name, link.device.open)
            link.snapshot = await self.call(name, link.device.snapshot)
        except Exception as error:  # a third party's driver may raise anything
            logger.debug("%s didn't open", name, exc_info=True)
            cause = str(error).removeprefix(f"{name}: ") or repr(error)
        first = not link.tried.is_set()
        link.openings += cause is None
        link.error = cause
        link.failed.clear()
        link.tried.set()
        if first != (cause is None):
            self._on_change(name, cause)
        return cause is None
