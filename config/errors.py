"""Errors in what the user gave, which say where, what, and what to do."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(Exception):
    """The user's input is wrong. Commands print the message alone and exit with status 2."""


class RigKeyError(InputError):
    """A wrong key of a rig file. The loader puts the file's name in front."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(f"{key}: {message}")


class FieldError(InputError):
    """A wrong argument of a workflow. The message writes another field as `{its_name}`.

    With no `field`, it concerns several together.
    """

    def __init__(self, field: str, message: str, *others: str) -> None:
        self.field, self.message, self.others = field, message, others
        super().__init__(self.in_full(str))

    def in_full(self, label: Callable[[str], str]) -> str:
        return f"{label(self.field)}: " * bool(self.field) + self.worded(label)

    def worded(self, label: Callable[[str], str]) -> str:
        """The message, with the `others` called as a front calls them."""
        message = self.message
        for other in self.others:
            message = message.replace(f"{{{other}}}", label(other))
        return message


@contextmanager
def naming(field: str) -> Iterator[None]:
    """A parser's ValueError becomes this field's error."""
    try:
        yield
    except ValueError as error:
        raise FieldError(field, str(error)) from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence to append, with its leading space, or nothing if no choice is close."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower()[:200], by_lower, n=1, cutoff=0.5)
    return f' Did you mean "{by_lower[close[0]]}"?' if close else ""


def check_published(key: str, name: str, published: Collection[str]) -> None:
    if name not in published:
        hint = suggestion(name, published)
        raise RigKeyError(key, f'"{name}" is not a channel or an output of a model.{hint}')


def quoted(words: Iterable[str]) -> str:
    return ", ".join(f'"{word}"' for word in words)
