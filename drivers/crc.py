"""The CRC-16 of Modbus RTU, which some line protocols use too."""


def _shifted(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc


_TABLE = [_shifted(byte) for byte in range(256)]


def crc16(data: bytes | bytearray, crc: int = 0xFFFF) -> int:
    for byte in data:
        crc = crc >> 8 ^ _TABLE[(crc ^ byte) & 0xFF]
    return crc
