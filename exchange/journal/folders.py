"""Makes a folder's entries durable."""

import os
from pathlib import Path


def sync_folder(folder: Path) -> None:
    """A new file's name is no safer than its folder."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
