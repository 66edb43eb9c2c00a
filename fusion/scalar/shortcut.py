"""A step's own code, recorded on one scan and repeated in plain floats on the scans that are like it.

Sources, bases and constants are the same on every scan, so a recording has only the arithmetic that is left.

Invariants:
- A recording holds for inputs with the same sources, flags and bad values, and while each of its comparisons
  comes out as it did. Any other scan is evaluated as a block is, and is recorded too if its like recurs.
- A recording is kept only if it gives what the arrays gave for the same scan.
- The code reaches earlier scans only through `Watch.see`, which works each thing out once a scan. So a
  recording may give up at any point, and nothing is learnt twice.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..arrays import Array, Mask
from ..context import Context
from ..uncertainty.flags import Flags
from ..uncertainty.quantity import Quantity
from ..uncertainty.sources import Basis
from .tape import Number, Tape, UntraceableError, value_of
from .traced import Traced

RECURRENCES = 8  # of a kind of scan, before it is recorded
MOST_RECORDINGS, MOST_KINDS = 24, 200  # for one step

# Evaluates the step: its quantities go into the context, and its rows into the numbers and the flags.
Evaluate = Callable[[Context, Array, dict[int, Flags]], None]


@dataclass(frozen=True)
class _Recording:
    run: Callable[..., tuple[float, ...] | int]
    # The name, the places of the value and the parts among the results, the basis and the flags.
    quantities: Sequence[tuple[str, int, slice, Basis, Flags]]
    flags: Mapping[int, Flags]


class Shortcut:
    def __init__(self, inputs: Sequence[str], constants: Mapping[str, Quantity], rows: slice) -> None:
        self._constants = constants
        self._inputs = [name for name in dict.fromkeys(inputs) if name not in constants]
        self._rows, self._size = rows, 3 * (rows.stop - rows.start)
        self._recordings: dict[Hashable, _Recording] = {}
        self.refusal = ""  # why the last recording failed
        self._met: dict[Hashable, int] = {}
        self._last: tuple[Hashable, list[float]] = (), []

    def evaluate(self, context: Context, numbers: Array, flags: dict[int, Flags]) -> bool:
        """False if no recording holds for this scan."""
        quantities, given, kinds = context.quantities, [], []
        for name in self._inputs:
            each = quantities[name]
            given += each.value.tolist() + each.parts.ravel().tolist()
            kinds.append((each.basis, *_raised(each.flags)) if each.flags else each.basis)
        if not math.isfinite(sum(given)):
            kinds += [math.isfinite(number) or repr(number) for number in given]
        kind: Hashable = tuple(kinds)
        while recording := self._recordings.get(kind):
            if isinstance(found := recording.run(context, given), int):
                kind = kind, found  # those that part from it at the same check have a recording of their own
                continue
            results = np.array(found)[:, None]
            numbers[:3, self._rows] = results[: self._size].reshape(3, -1, 1)
            for name, value, parts, basis, raised in recording.quantities:
                quantities[name] = Quantity(results[value], basis, results[parts], raised)
            flags.update(recording.flags)
            return True
        self._last = kind, given
        return False

    def is_due(self) -> bool:
        """Call it once for each scan that had no recording. A kind that failed is seldom tried again."""
        kind = self._last[0]
        if len(self._recordings) >= MOST_RECORDINGS:
            return False
        if len(self._met) >= MOST_KINDS:
            self._met.clear()
        met = self._met[kind] = self._met.get(kind, 0) + 1
        return met >= RECURRENCES

    def record(self, evaluate: Evaluate, context: Context, numbers: Array, most: float) -> None:
        """The scan that had none, which `context` and `numbers` hold by now, in at `most` so many steps."""
        kind, given = self._last
        try:
            recording = self._record(evaluate, context, given, Tape(most))
            found = cast(Any, recording.run(context, given))[: self._size]
            if not np.allclose(found, numbers[:3, self._rows].ravel(), rtol=1e-9, atol=0, equal_nan=True):
                raise UntraceableError("it gives other numbers")
        except Exception as error:  # the arrays have given the answer, and go on doing so
            self.refusal, self._met[kind] = repr(error), -1000 * RECURRENCES
        else:
            self._recordings[kind] = recording

    def _record(self, evaluate: Evaluate, real: Context, given: list[float], tape: Tape) -> _Recording:
        context, terms = _Recorder(tape, real), tape.inputs("given", given)
        context.quantities.update(self._constants)
        for name in self._inputs:
            each = real[name]
            own: Any = Traced(tape, terms[: 1 + len(each.parts)])[:, None]
            context.quantities[name] = Quantity(own[0], each.basis, own[1:], dict(each.flags))
            del terms[: len(own)]
        before, flags = set(context.quantities), {}
        numbers = Traced(tape, np.zeros((3, self._rows.stop, 1)))
        evaluate(context, cast(Array, numbers), flags)

        results, quantities = _numbers(numbers[:, self._rows]), []
        for name, each in context.quantities.items():
            if name not in before:
                start = len(results)
                results += _numbers(each.value) + _numbers(each.parts)
                quantities.append((name, start, slice(start + 1, len(results)), each.basis, each.flags))
                if (each.basis, _raised(each.flags)) != (real[name].basis, _raised(real[name].flags)):
                    raise UntraceableError(f"{name} has other sources or flags")
        return _Recording(tape.function("context, given", results), quantities, flags)


class _Recorder(Context):
    """It has no readings and stands in for the watch, so that nothing of one scan passes for a constant."""

    def __init__(self, tape: Tape, real: Context) -> None:
        super().__init__(cast(Any, None), real.rows, real.behind)
        self._tape, self._real = tape, real
        self.watch, self.prompt = cast(Any, self), real.prompt

    def pulsating(self, name: str) -> Mask:
        found = self._real.pulsating(name)
        self._tape.check(f"context.pulsating({self._tape.name(name)})[0]", bool(found[0]))
        return found

    def see(self, key: Hashable, look: Callable[..., Array | None], *arrays: Array) -> Any:
        tape, shapes = self._tape, [each.shape for each in arrays]
        numbers = [number for each in arrays for number in _numbers(each)]
        ends = np.cumsum([0, *(each.size for each in arrays)]).tolist()

        def again(context: Context, flat: list[float]) -> Array | None:
            whole = np.array(flat)
            parts = [whole[ends[i] : ends[i + 1]].reshape(shape) for i, shape in enumerate(shapes)]
            return context.watch.see(key, look, *parts)

        found = again(self._real, [value_of(number) for number in numbers])
        seen = f"seen{tape.name(key)}"
        tape.check(f"({seen} := {tape.name(again)}(context, {numbers})) is None", found is None)
        if found is None:
            return None
        if not np.isfinite(found).all():
            raise UntraceableError(f"{key} is not finite")
        tape.check(f"{seen}.shape == {found.shape} and isfinite({seen}.sum())")
        return Traced(tape, tape.inputs(f"{seen}.ravel().tolist()", found.ravel().tolist())).reshape(
            found.shape
        )


def _numbers(array: Array | Traced) -> list[Number]:
    return (array.numbers if isinstance(array, Traced) else array).ravel().tolist()


def _raised(flags: Flags) -> list[str]:
    return [word for word, at in flags.items() if at[0]]
