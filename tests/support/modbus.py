"""pymodbus's own server, on a loopback socket or behind a pseudo-terminal, with faults that a test can set."""

import asyncio
import os
import threading
from contextlib import contextmanager

from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

COILS, HOLDING, INPUT, WRITE_COIL = 1, 3, 4, 5
UNIT_IDS = (1, 2, 3, 4)


class Units:
    """Four units, each with 16 coils, 32 holding registers and 32 input registers."""

    def __init__(self, loop):
        self.loop, self.server, self.settings = loop, None, {}
        self.requests = []
        """The unit, function and address of each request that has arrived."""
        self.silent = set()
        """Units that neither act nor answer."""
        self.before = None
        """A coroutine function of the unit, function, address and written values. It may return an exception code."""
        self._own_access = False
        self._ptys = []

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(60)

    def put(self, unit_id, table, address, values):
        self.run(self._access(self.server.async_setValues(unit_id, table, address, values)))

    def coil(self, unit_id, address):
        return self.run(self._access(self.server.async_getValues(unit_id, COILS, address)))[0]

    def unplug(self):
        """End the connections and accept no more. The units keep their state."""
        self.run(self._unplug())

    def plug_in(self):
        self.run(self.server.serve_forever(background=True))

    async def start(self, transport):
        devices = [SimDevice(unit_id, self._tables(), action=self._action(unit_id)) for unit_id in UNIT_IDS]
        if transport == "tcp":
            self.server = ModbusTcpServer(devices, address=("127.0.0.1", 0))
            await self.server.serve_forever(background=True)
            address = self.server.transport.sockets[0].getsockname()
            self.server.comm_params.source_address = address
            self.server.init_setup_connect_listen(*address)
            self.settings = {"host": address[0], "tcp_port": address[1]}
            return
        # Two pseudo-terminals, joined as by a null-modem cable.
        self._ptys = (ours, our_port), (theirs, their_port) = os.openpty(), os.openpty()
        for source, target in ((ours, theirs), (theirs, ours)):
            self.loop.add_reader(source, lambda source=source, target=target: os.write(target, os.read(source, 999)))
        self.server = ModbusSerialServer(devices, port=os.ttyname(our_port))
        await self.server.serve_forever(background=True)
        self.settings = {"port": os.ttyname(their_port), "baud": 19_200}

    async def stop(self):
        await self._unplug()
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
        await asyncio.sleep(0)

    async def _unplug(self):
        for connection in list(self.server.active_connections.values()):
            connection.close()
        self.server.close()
        self.server.is_closing = False
        await asyncio.sleep(0)
        while self._ptys:
            (master, port), *self._ptys = self._ptys
            self.loop.remove_reader(master)
            os.close(master)
            os.close(port)

    async def _access(self, coroutine):
        self._own_access = True
        try:
            return await coroutine
        finally:
            self._own_access = False

    @staticmethod
    def _tables():
        bits = [[SimData(0, count=16, values=False, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, count=32, values=0, datatype=DataType.REGISTERS)] for _ in range(2)]
        return (*bits, *words)

    def _action(self, unit_id):
        async def action(function, _start, address, _count, _registers, values):
            if self._own_access or (function == WRITE_COIL and values is None):  # the latter builds the reply
                return None
            self.requests.append((unit_id, function, address))
            if unit_id in self.silent:
                await asyncio.Future()
            return await self.before(unit_id, function, address, values) if self.before else None

        return action


@contextmanager
def modbus_units(transport="tcp"):
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    units = Units(loop)
    try:
        units.run(units.start(transport))
        yield units
    finally:
        units.run(units.stop())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
