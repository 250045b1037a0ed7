"""An HDF5 file that is whole at every moment, and the folder that only one run may write to."""

import io
import logging
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import h5py

from piranns_cli import __version__
from piranns_cli.errors import InputError, remedy_for

FORMAT_VERSION = 3
Change = Callable[[h5py.File], None]
_LONG = 10e6  # bytes
_PATIENCE = 20  # a long file is published after this many times what copying it took
_WAITS = (0.1, 0.4, 1.5, 3.0)  # seconds, for a reader to let go
_SLACK = 200_000  # bytes that a change may take beyond its arrays


class SafeFile:
    """Changes go to a hidden copy, which then takes the file's name. Nothing that had that name is ever written to.

    The copy costs as much as the file is long, so a long file takes several changes at a time.
    """

    def __init__(self, path: Path):
        self.path, self._draft = path, path.with_name(f".{path.name}.next")
        self._pending, self._due = False, 0.0  # whether the draft is whole and ahead; and when it is next published
        with self._explained():
            self._discard()

    def commit(self, change: Change, size: int) -> None:
        """Apply a change that writes about `size` bytes: wholly, or not at all."""
        with self._explained():
            begun = time.monotonic()
            if not self._pending:
                self._discard()
                if self.path.exists():
                    shutil.copyfile(self.path, self._draft)
                else:
                    self._draft.write_bytes(_empty_file())
                self._due = begun + _PATIENCE * (time.monotonic() - begun) * (self._draft.stat().st_size > _LONG)
            with self._draft.open("ab") as raw:
                # HDF5 does not recover from a full disk, so take the room first. It gives back what it does not use.
                raw.write(bytes(size + _SLACK))
            self._pending = False
            with h5py.File(self._draft, "r+", locking=False) as file:
                change(file)
            self._pending = True
            if time.monotonic() >= self._due:
                with suppress(PermissionError):  # on Windows a reader holds the name; the next change tries again
                    self._publish()

    def close(self) -> None:
        with self._explained():
            for wait in _WAITS:
                with suppress(PermissionError):
                    self._publish()
                    self._discard()
                    return
                time.sleep(wait)
            self._pending = False
            os.replace(self._draft, spare := self.path.with_suffix(f".new{self.path.suffix}"))
        raise InputError(
            "another program holds it open", f"The result is in {spare.name}: rename that.", file=self.path
        )

    def _publish(self) -> None:
        if self._pending:
            with self._draft.open("ab") as raw:
                os.fsync(raw.fileno())
            os.replace(self._draft, self.path)
            self._pending = False

    def _discard(self) -> None:
        self._draft.unlink(missing_ok=True)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            remedy = f"What was saved before is intact. {remedy_for(error)}, then add --resume."
            raise InputError(f"cannot write it: {error.strerror or error}", remedy, file=self.path) from None


def _empty_file() -> bytes:
    image = io.BytesIO()
    h5py.File(image, "w").close()
    return image.getvalue()


def stamp(file: h5py.File, kind: str) -> None:
    file.attrs.update(format=kind, format_version=FORMAT_VERSION, package_version=__version__)


def open_file(path: Path, *kinds: str, content: bytes | None = None) -> h5py.File:
    """Open one of our files for reading, or say why it is not one."""
    if not (content or path.is_file()):
        raise InputError("there is no such file", "Give the result.h5 that a run wrote, or its folder.", file=path)
    try:
        try:
            # As the user's own code would, since one process cannot open it in two ways.
            file = h5py.File(h5py.h5f.open_file_image(content) if content else path)
        except OSError:
            file = h5py.File(path, locking=False)  # some disks have no locks, and what is never written needs none
    except OSError as error:
        raise damaged(path, error) from None
    with reading(path):
        kind, version = str(file.attrs.get("format")), file.attrs.get("format_version")
        if kind not in kinds:
            what = f"a {kind}" if kind.startswith("piranns ") else "an HDF5 file that piranns did not write"
            raise InputError(f"it is {what}", f"Give a {' or a '.join(kinds)}.", file=path)
        if int(version) > FORMAT_VERSION:
            cause = f"it has format version {version}, and this piranns reads up to {FORMAT_VERSION}"
            raise InputError(cause, "Upgrade piranns.", file=path)
    return file


def damaged(path: Path, error: Exception) -> InputError:
    detail = str(error).split("\n")[0][:120]
    return InputError(f"it is damaged or is not a piranns file ({detail})", "Restore it, or run again.", file=path)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise damaged(path, error) from None


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold the folder. The system lets go of it however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("a")
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror}", f"{remedy_for(error)}.", file=folder) from None
    with lock:
        try:
            if os.environ.get("HDF5_USE_FILE_LOCKING", "").upper() in ("FALSE", "0"):
                pass
            elif sys.platform == "win32":
                import msvcrt

                msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(
                "another run is writing there", "Wait for it, or choose another folder.", file=folder
            ) from None
        except OSError:  # this file system has no locks
            pass
        yield


def move_aside(path: Path, companions: Sequence[str]) -> None:
    """Rename an earlier result, and the files made from it, to NAME.1.EXT or the next free number."""
    if not path.exists():
        return
    number = next(n for n in count(1) if not path.with_suffix(f".{n}{path.suffix}").exists())
    for old in (path, *(path.with_name(name) for name in companions)):
        if old.exists():
            old.rename(old.with_suffix(f".{number}{old.suffix}"))
    logging.getLogger(__name__).warning(
        "The earlier result was moved to %s.", path.with_suffix(f".{number}{path.suffix}")
    )
