"""Modbus TCP, and RTU or ASCII on a serial port or over TCP."""

from .driver import ModbusDriver

DRIVER = ModbusDriver
