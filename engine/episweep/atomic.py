"""Writes a file whole or not at all."""

import os
import re
import uuid
from pathlib import Path

from episweep.errors import RunError

# The leading dot hides a draft from Parquet readers.
DRAFT = re.compile(r"\.[0-9a-f]{32}\.draft")


def write_file(path: Path, content: bytes | memoryview, durable: bool = False) -> None:
    """`durable` waits for the disk, which is also when a network file system reports that it is full."""
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"{path}: could not be written ({error.strerror}). Make room, or check the path.") from None
