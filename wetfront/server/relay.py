"""MQTT over a WebSocket on the daemon's own port, for watching only."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect

from streaming.proxy import MqttProxy

_MAX_SENT_BYTES_A_SECOND = 1_000_000

router = APIRouter()


@router.websocket("/mqtt")
async def mqtt(socket: WebSocket) -> None:
    proxy: MqttProxy = socket.app.state.proxy
    await socket.accept(subprotocol="mqtt" if "mqtt" in socket.scope["subprotocols"] else None)
    reader = asyncio.StreamReader()

    async def receive() -> None:
        try:
            while content := (await socket.receive()).get("bytes"):
                reader.feed_data(content)
                if len(content) > 100:  # a subscriber sends little; throttle one that would fill the reader's buffer
                    await asyncio.sleep(len(content) / _MAX_SENT_BYTES_A_SECOND)
        finally:
            reader.feed_eof()

    receiving = asyncio.create_task(receive())
    with suppress(WebSocketDisconnect, RuntimeError, OSError):  # each means that the client has disconnected
        try:
            await proxy.serve(reader, socket.send_bytes)
            await asyncio.wait_for(socket.close(), 2)
        finally:
            receiving.cancel()
