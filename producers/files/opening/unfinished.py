"""Signs that a file has not been written to its end."""

import fcntl
import os
import signal
import sys
from pathlib import Path

_SUFFIXES = (".tmp", ".part", ".partial", ".filepart", ".crdownload", ".download", ".swp", "~")


def has_working_name(path: Path) -> bool:
    """The names that editors, browsers and file transfer programs use until they are done."""
    return path.name.startswith((".", "~$")) or path.name.lower().endswith(_SUFFIXES)


def ends_inside_a_line(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(2) == b"PK":
            return False
        file.seek(max(file.seek(0, os.SEEK_END) - 4, 0))
        return not file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r", b">"))


def is_open_for_writing(path: Path) -> bool:
    """Linux grants no read lease on such a file. False wherever that cannot be asked."""
    if not _lease_is_refused(path):
        return False
    # NFS and SMB may refuse every lease, which a file of our own shows.
    probe = path.with_name(f".kenshin-{os.getpid()}.tmp")
    try:
        probe.touch()
        return not _lease_is_refused(probe)
    finally:
        probe.unlink(missing_ok=True)


def _lease_is_refused(path: Path) -> bool:
    if sys.platform != "linux":
        return False
    try:
        with path.open("rb") as file:
            # A writer who comes while the lease is held makes the kernel signal us, by default fatally.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
