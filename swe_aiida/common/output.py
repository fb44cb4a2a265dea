"""Writes every file that a user gets: whole or not at all, and never over one that is not ours.

The rules are in docs/howto/files.md.
"""

import fcntl
import glob
import hashlib
import logging
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, NamedTuple

from .errors import InputError

_log = logging.getLogger(__name__)
_LONGEST_NAME = 200  # bytes; of 255, which leaves room for what a hidden file's name adds

_inputs: ContextVar[set[tuple[int, int]] | None] = ContextVar("inputs", default=None)
_locked: ContextVar[tuple[Path, ...]] = ContextVar("locked", default=())


class Kind(NamedTuple):
    """A kind of file that we write. Only an earlier one, or an empty file, gives way to it."""

    name: str
    recognises: Callable[[BinaryIO], bool]


ANY_FILE = Kind("file", lambda _: True)  # for a user who has said that it may be overwritten


class Busy(InputError):
    """Another run is writing the file."""


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """Within it, no file that has been read can be replaced, under whatever name."""
    token = _inputs.set(set())
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(file: BinaryIO) -> None:
    if (inputs := _inputs.get()) is not None:
        status = os.fstat(file.fileno())
        inputs.add((status.st_dev, status.st_ino))


def is_of_kind(path: Path, kind: Kind) -> bool:
    with suppress(OSError):
        if path.is_file():  # to open a pipe would wait for its other end
            with path.open("rb") as file:
                return kind.recognises(file)
    return False


def obstacle(path: Path, kind: Kind) -> str | None:
    """Why what lies at `path` has to stay, as words that follow its name."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise _unwritable(path, error) from None
    if stat.S_ISDIR(status.st_mode):
        return "is a folder"
    if not stat.S_ISREG(status.st_mode):
        return "is no ordinary file"
    if (status.st_dev, status.st_ino) in (_inputs.get() or ()):
        return "is an input of this command"
    if status.st_size and not is_of_kind(path, kind):
        return f"exists, and is no {kind.name}"
    # The system lets root write anything, so the mode is asked as well.
    if not (status.st_mode & 0o222 and os.access(path, os.W_OK)):
        return "is read-only"
    return None


def check_replaceable(path: Path, kind: Kind) -> None:
    if reason := obstacle(path, kind):
        raise InputError(f"{path} {reason}, so it is left as it is. Name another file")


def check_folder(folder: Path) -> None:
    """That files can be written in it, once `make_folder` has made it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (os.access(existing, os.W_OK | os.X_OK) and existing.is_dir()):
        raise InputError(f"{folder}: cannot be written, for {existing} is no writable folder")


def make_folder(folder: Path) -> None:
    check_folder(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None


def tag_of(source: Path | str, folder: Path = Path()) -> str:
    """Stands for what the files in `folder` are made from, and stays if both are moved together."""
    if isinstance(source, Path):
        source = os.path.relpath(followed(source), followed(folder))
    return hashlib.sha256(os.fsencode(source)).hexdigest()[:8]


def tagged(path: Path, tag: str) -> Path:
    return path.with_stem(f"{path.stem}-{tag}")


def free_name(path: Path, kind: Kind, tag: str, taken: str | None = None) -> Path:
    """For a file that we name: `path`, or with the tag added if that has to stay.

    `taken` is a reason that the caller knows of.
    """
    if reason := taken or obstacle(path, kind) or (path.is_symlink() and "is a link"):
        _log.warning("warning: %s %s; writing %s instead", path, reason, tagged(path, tag).name)
        return tagged(path, tag)
    return path


def followed(path: Path) -> Path:
    """Unlike `Path.resolve`, it leaves a loop of links to the error that opening it gives."""
    return Path(os.path.realpath(path))


@contextmanager
def reserved(path: Path, kind: Kind) -> Iterator[None]:
    """For a file that a long computation will write: what would stop it is refused now."""
    check_replaceable(path, kind)
    check_folder(followed(path).parent)
    with locked(followed(path)):
        yield


@contextmanager
def replacing(path: Path, kind: Kind, through_link: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, and its permissions, once it is all on the disk."""
    target = followed(path) if through_link else path
    check_replaceable(path, kind)
    partial = _hidden(target, f"{os.getpid()}.partial")
    with locked(target):
        try:
            remove_partials(target)
            with partial.open("xb") as file:
                with suppress(OSError):  # there is no earlier file, or the disk keeps no modes
                    partial.chmod(stat.S_IMODE(target.stat().st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        except OSError as error:
            raise _unwritable(path, error) from None
        finally:
            with suppress(OSError):
                partial.unlink()


def write_whole(path: Path, kind: Kind, content: bytes) -> Path:
    """Makes the folder, if need be."""
    make_folder(path.parent)
    with replacing(path, kind) as file:
        file.write(content)
    return path


def remove_partials(path: Path) -> None:
    """What runs left behind that were killed while they wrote `path`."""
    start = _hidden(path, "").name
    for partial in path.parent.glob(f"{glob.escape(start)}*.partial"):
        if partial.stem.removeprefix(start).isdecimal():
            partial.unlink(missing_ok=True)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keeps other runs from `path`. The system frees the lock of a run that is killed."""
    lock = _hidden(followed(path.parent) / path.name, "lock")
    with ExitStack() as held:
        if lock not in _locked.get():
            try:
                while not _acquire(lock, held):
                    held.close()
            except BlockingIOError:
                raise Busy(f"another run is writing {path}. Name another file") from None
            except OSError:  # the folder cannot be written, as the writer will say
                pass
            held.callback(_locked.reset, _locked.set((*_locked.get(), lock)))
        yield


def _acquire(lock: Path, held: ExitStack) -> bool:
    """False if the run that had it has just removed the lock's file."""
    descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    held.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:  # some clusters' file systems have no locks
        pass
    if not (lock.exists() and os.path.samestat(lock.stat(), os.fstat(descriptor))):
        return False
    held.callback(lock.unlink, missing_ok=True)
    return True


def _hidden(path: Path, ending: str) -> Path:
    name = path.name if len(os.fsencode(path.name)) <= _LONGEST_NAME else tag_of(path.name)
    return path.parent / f".{name}.{ending}"


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {error.strerror or error}")
