"""The exception that bad input raises."""

import copyreg
import errno
import logging
import textwrap
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

Key = tuple[str | int, ...]


class InputError(Exception):
    """Something the user can put right. Outer layers fill in where it is as the error passes them."""

    def __init__(self, cause: str, remedy: str, *, key: Key = (), file: object = None, line: int | None = None):
        super().__init__(cause)
        self.cause, self.remedy, self.key, self.file, self.line = cause, remedy, key, file, line

    def __reduce__(self) -> tuple:
        """Pickle would call the constructor with `args`, which lack the remedy."""
        return copyreg.__newobj__, (type(self), *self.args), vars(self)  # type: ignore[attr-defined]

    def __str__(self) -> str:
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in self.key).lstrip(".")
        place = ", ".join(str(part) for part in (self.file, self.line and f"line {self.line}", key) if part)
        return f"{place + ': ' if place else ''}{self.cause}\n{self.remedy}"

    @property
    def one_line(self) -> str:
        return ". ".join(str(self).rsplit("\n", 1))


class UnknownKey(InputError):
    """No value would put it right."""


def remedy_for(error: OSError) -> str:
    """When a file cannot be written."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Make room"
    denied = error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)
    return "Choose a folder that you may write to, or allow it" if denied else "Check the path"


class InAShape(InputError):
    """Something that is solved for stands where the geometry needs a constant."""


@contextmanager
def at_key(*key: str | int) -> Iterator[None]:
    """Blame this key of the problem file for any error that does not yet know its place."""
    try:
        yield
    except InputError as error:
        if not error.key and error.file is None:
            error.key = key
        raise


def suggest(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """A remedy for a mistyped word: the nearest known one, or else `otherwise`, or else all of them."""
    spelled = {name.lower(): name for name in known}
    same_letters = [name for name in spelled if sorted(name) == sorted(word.lower())]
    nearest = same_letters or get_close_matches(word.lower(), spelled, n=1)
    if nearest:
        return f"Did you mean '{spelled[nearest[0]]}'?"
    return otherwise or f"Use one of: {', '.join(spelled.values())}."


def bug_report(error: Exception) -> str:
    """What to tell the user of an exception that no input should cause."""
    logging.getLogger(__name__).debug("An unexpected exception", exc_info=error)
    package = Path(__file__).parent
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if package in Path(frame.filename).parents]
    place = "".join(f" in {Path(last.filename).relative_to(package)}, line {last.lineno}" for last in frames[-1:])
    detail = textwrap.shorten(f"{type(error).__name__}: {error}", 120)
    return f"piranns met a bug of its own{place} ({detail}). Please report it, with the problem file and this message."


def printable(text: str) -> str:
    """A user's text without the control characters that a terminal or a font would act on."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)
