"""An array whose arithmetic goes onto a tape. It refuses what it does not know, and never turns plain."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, partialmethod
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..arrays import Array
from .tape import TESTS, Tape, Term, UntraceableError

# They only move elements about, or add and multiply them.
_ON_OBJECTS = {np.where, np.concatenate, np.stack, np.broadcast_to, np.broadcast_arrays, np.einsum}


class Traced(NDArrayOperatorsMixin):
    dtype = np.dtype(float)

    def __init__(self, tape: Tape, numbers: Any) -> None:
        self.tape = tape
        self.numbers: Array = np.asarray(numbers, object)
        self.shape, self.ndim, self.size = self.numbers.shape, self.numbers.ndim, self.numbers.size

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = (), **axes: Any) -> Any:
        if method not in ("__call__", "reduce") or axes.keys() - {"axis", "keepdims"}:
            raise UntraceableError(f"{ufunc.__name__}.{method}")
        each: Any = ufunc
        if ufunc is not np.matmul:
            each = np.frompyfunc(partial(self.tape.apply, ufunc), ufunc.nin, 1, identity=ufunc.identity)
        result = getattr(each, method)(*_bare(inputs), **axes)
        result = np.asarray(result, bool) if ufunc in TESTS else Traced(self.tape, result)
        if not out:
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Callable[..., Any], _: Any, args: Any, options: Any) -> Any:
        if function is np.zeros:
            return Traced(self.tape, np.zeros(*args, **options))
        if function is np.count_nonzero:
            return np.count_nonzero(self != 0, *args[1:], **options)
        if function is np.nan_to_num and not options:
            clean = np.frompyfunc(lambda x: x if isinstance(x, Term) else float(np.nan_to_num(x)), 1, 1)
            return Traced(self.tape, clean(self.numbers))
        if function not in _ON_OBJECTS:
            raise UntraceableError(function.__name__)
        result = function(*_bare(args), **options)
        if isinstance(result, tuple):
            return tuple(Traced(self.tape, each) if each.dtype == object else each for each in result)
        return Traced(self.tape, result)

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise UntraceableError("a plain array")

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[Traced]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Traced:
        return Traced(self.tape, self.numbers[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        value = _bare(value)
        self.numbers[index] = value[()] if isinstance(value, np.ndarray) else value

    def _moved(self, method: str, *args: Any, **options: Any) -> Traced:
        return Traced(self.tape, getattr(self.numbers, method)(*args, **options))

    def _reduced(self, ufunc: np.ufunc, axis: Any = None, keepdims: bool = False) -> Traced:
        return ufunc.reduce(self, axis=axis, keepdims=keepdims)

    copy, ravel = partialmethod(_moved, "copy"), partialmethod(_moved, "ravel")
    reshape = partialmethod(_moved, "reshape")
    sum, max = partialmethod(_reduced, np.add), partialmethod(_reduced, np.maximum)


def _bare(thing: Any) -> Any:
    if isinstance(thing, list | tuple):
        return type(thing)(map(_bare, thing))
    return thing.numbers if isinstance(thing, Traced) else thing
