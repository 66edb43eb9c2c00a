"""Modbus TCP, RTU, and RTU over TCP."""

from .driver import ModbusDriver

DRIVER = ModbusDriver
