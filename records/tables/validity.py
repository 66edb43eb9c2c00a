"""What a historian's column of qualities says of each reading."""

from collections.abc import Collection

from ...config import Fault
from .columns import fold, words_of

NAMES = (
    "opcquality",
    "validity",
    "valid",
    "isgood",
    "good",
    "quality",
    "qualidade",
    "validade",
    "statuscode",
    "dataintegrity",
    "questionable",
    "status",
)
_GOOD = {"ok", "okay", "boa", "bom", "valid", "valido", "valida", "normal", "true", "verdadeiro"}
_UNCERTAIN = ("uncertain", "questionable", "doubtful", "incert", "duvidos", "substituted")


def fault_of(column: str, cell: str, good: Collection[str] = ()) -> Fault:
    """Raises ValueError for a code that is good in one system and bad in another."""
    word, column = fold(cell), fold(column)
    if good:
        return Fault.NONE if word in good else Fault.INSTRUMENT_FAULT
    if column == "questionable":
        return Fault.NONE if word in ("", "0", "false", "falso") else Fault.INSTRUMENT_WARNING
    # Whole words, or "Bomba parada" and "Validation failed" would be good. OPC has many that begin "Good".
    if not word or word.startswith("good") or _GOOD.intersection(words_of(cell)[:1]):
        return Fault.NONE
    if word.startswith(_UNCERTAIN):
        return Fault.INSTRUMENT_WARNING
    try:
        code = int(word, 16) if word.startswith("0x") else int(word)
    except ValueError:
        return Fault.INSTRUMENT_FAULT
    if "valid" in column or "good" in column:
        return Fault.NONE if code == 1 else Fault.INSTRUMENT_FAULT
    # OPC UA has 0 for good, and OPC DA 192.
    if 192 <= code < 256 or (code == 0 and column == "statuscode"):
        return Fault.NONE
    if code >> 30 == 1 or (64 <= code < 128 and code != 100):
        return Fault.INSTRUMENT_WARNING
    if code >> 31 or column in ("opcquality", "statuscode"):
        return Fault.INSTRUMENT_FAULT
    raise ValueError


def is_opc(cell: str) -> bool:
    """Whether it is OPC DA's good, beside which a low code is a bad one."""
    return cell.strip() in ("192", "216")
