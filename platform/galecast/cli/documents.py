"""Writes a report or a drawing, whole or not at all."""

import os
import secrets
from pathlib import Path

from galecast.domain.errors import InputError


def check_document(path: Path, *suffixes: str) -> None:
    """Refuse a destination before the long work that would fill it."""
    if path.suffix.lower() not in suffixes or os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"Cannot write {path}: name a file that ends in {suffixes[0]}.")
    if not os.access(f"{os.path.realpath(path).rpartition('/')[0]}/", os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {path}: its folder is missing or not writable.")


def write_document(text: str, path: Path) -> None:
    target = path.resolve()
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        partial.write_text(text, "utf-8")
        partial.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        partial.unlink(missing_ok=True)
