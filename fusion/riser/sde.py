"""Steps of dX = a(X) dt + σ X dW, for many paths at once."""

from collections.abc import Callable

from ..arrays import Array


def euler_maruyama(x: Array, drift: Array, sigma: float, dt: float, dw: Array) -> Array:
    """Strong order ½."""
    return x + drift * dt + sigma * x * dw


def milstein(x: Array, drift: Array, sigma: float, dt: float, dw: Array) -> Array:
    """Strong order 1."""
    return euler_maruyama(x, drift, sigma, dt, dw) + sigma**2 * x * (dw * dw - dt) / 2


SCHEMES: dict[str, Callable[[Array, Array, float, float, Array], Array]] = {
    "euler-maruyama": euler_maruyama,
    "milstein": milstein,
}
