"""Enron Modbus, as flow computers speak it: live values and archives."""

from .driver import EnronDriver

DRIVER = EnronDriver
