"""The one place where a user's file becomes text."""

import json
import re
from pathlib import Path

from piranns_cli.errors import InputError

# What word processors put in place of a space, a minus or a quote, and what carries no meaning at all.
_PLAIN = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "−": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
# A byte that is not UTF-8 is kept as a surrogate, and stands for its letter in Windows-1252.
_PLAIN |= {chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)} | {"\udca0": " "}
_FANCY = re.compile(f"[{''.join(_PLAIN)}]")


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text with plain newlines, whatever encoding it was saved in."""
    try:
        with path.open("rb") as file:
            raw = file.read(min(path.stat().st_size or most_bytes, most_bytes) + 1)  # a pipe has no size
        if len(raw) > most_bytes:
            raise InputError(
                f"it is larger than {most_bytes // 10**6} MB", "Check that it is the right file.", file=path
            )
        text = raw.decode(json.detect_encoding(raw), "surrogateescape")
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}", "Check the path.", file=path) from None
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("it is not a text file", "Save it as plain text (UTF-8), or as CSV.", file=path)
    return plain(text.replace("\r\n", "\n").replace("\r", "\n"))


def plain(text: str) -> str:
    return _FANCY.sub(lambda found: _PLAIN[found[0]], text)
