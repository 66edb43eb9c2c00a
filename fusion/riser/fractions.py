"""What the two measurements of a solid fraction share."""

from ..arrays import Mask
from ..context import Context
from ..models.base import Keys
from ..uncertainty.quantity import Quantity
from ..units import LENGTH


def elevation(keys: Keys) -> float | None:
    """The height of a measurement above the riser's inlet, which places it on the profile."""
    if not keys.has("elevation"):
        return None
    height = keys.amount("elevation", LENGTH)
    if height < 0:
        raise keys.error("elevation", "is a height above the inlet, and cannot be negative")
    return height


def unphysical(name: str, fraction: Quantity, context: Context) -> Mask:
    """Above one, or further below zero than its uncertainty explains."""
    return context.decide(
        f"{name}.unphysical", lambda: (fraction.value > 1) | (fraction.value < -4 * fraction.u)
    )
