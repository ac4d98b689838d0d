"""Opens files, folders, archives and standard input, judging each by its content."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from galecast.domain.errors import InputError
from galecast.files import size_limits
from galecast.files.formats.decoding import is_json, is_text
from galecast.files.report import Report
from galecast.files.request import NamedBytes

ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")

_WIDEST_CHARACTER = 4
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.BZ2File,
    rb"\xfd7zXZ\x00": lzma.LZMAFile,
}
_DAMAGE = (
    OSError, EOFError, ValueError, RuntimeError,
    zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError,
)  # fmt: skip
_CLUTTER = re.compile(r"(^|/)(\.(?!\.?/)|__MACOSX/|~\$|(thumbs\.db|desktop\.ini|_SUCCESS)$)", re.I)
_DOCUMENTS = re.compile(
    r"(^|/)(read_?me|licen[cs]e(?! [^/]*\.(csv|xlsx?|parquet|json)))[^/]*$"
    r"|\.(md|pdf|docx?|html?|png|jpe?g|md5|sha256|idx|index)$",
    re.I,
)


@dataclass(frozen=True)
class Diversion:
    """Files whose first bytes `claims` accepts go to `take` as a stream, and are not loaded."""

    claims: Callable[[bytes], bool]
    take: Callable[[str, IO[bytes]], None]

    def took(self, name: str, stream: IO[bytes]) -> bool:
        """Offers a seekable stream, which may be compressed. If it is not taken, it is rewound."""
        opener = _opener(stream.read(16))
        stream.seek(0)
        taken = False
        try:
            with opener(stream) if opener else nullcontext(stream) as plain:
                if taken := self.claims(plain.read(1024)):
                    plain.seek(0)
                    self.take(name, plain)
        except _DAMAGE as error:
            if taken:
                raise _damaged(name, error) from None
        stream.seek(0)
        return taken


def unpack(
    source: Path | str | NamedBytes, report: Report, diversion: Diversion | None = None
) -> Iterator[NamedBytes]:
    """The plain files in a source, one at a time and in order of name."""
    for file in [source] if isinstance(source, NamedBytes) else _load(source, report, diversion):
        yield from _unwrap(file, len(file.data), 0, report, diversion)


def load_standard_input() -> NamedBytes:
    """All that standard input holds, still packed."""
    return NamedBytes("standard input", _drain("standard input", sys.stdin.buffer.read))


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip file is an Excel or OpenDocument workbook rather than an archive."""
    return not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.isdisjoint(archive.namelist())


def _load(source: Path | str, report: Report, diversion: Diversion | None) -> Iterator[NamedBytes]:
    if str(source) == "-":
        yield load_standard_input()
        return
    path = Path(source)
    try:
        paths = [path]
        if path.is_dir():
            inside = [file.relative_to(path) for file in _files_under(path)]
            names = _data_files(str(path), [file.as_posix() for file in inside], report)
            paths = [path / name for name in names]
        for file in paths:
            with file.open("rb") as stream:
                if diversion and file.is_file() and diversion.took(str(file), stream):
                    continue
                size_limits.check_unpacked(str(file), file.stat().st_size, file.stat().st_size)
                binary = file.is_file() and not is_text(stream.peek())
                data = file.read_bytes() if binary else _drain(str(file), stream.read)
            yield NamedBytes(str(file), data)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from None


def _files_under(folder: Path) -> list[Path]:
    """Links to folders are followed, and each folder is read once."""
    files, seen, waiting = [], {*folder.resolve().parents}, [folder]
    for current in waiting:
        if (real := current.resolve()) not in seen:
            seen.add(real)
            entries = sorted(e for e in current.iterdir() if not _CLUTTER.search(e.name))
            files += [entry for entry in entries if entry.is_file()]
            waiting += sorted((e for e in entries if e.is_dir()), key=Path.is_symlink)
    return files


def _drain(
    name: str, read: Callable[[int], bytes], packed: Callable[[], int] | None = None
) -> bytes:
    """All of a stream, unless it passes a limit on the way.

    `packed` tells how many stored bytes have gone into it so far.
    """
    content, head, unbroken = io.BytesIO(), b"", 0
    while chunk := read(size_limits.MIB):
        content.write(chunk)
        head = head or chunk
        unbroken = 0 if b"\n" in chunk or b"\r" in chunk else unbroken + len(chunk)
        if is_json(head):
            size_limits.check_json_size(name, content.tell())
        elif unbroken > _WIDEST_CHARACTER * size_limits.MAX_LINE_BYTES and is_text(head):
            raise size_limits.overlong_line(name, content.getvalue().count(b"\n") + 1)
        size_limits.check_unpacked(name, content.tell(), packed() if packed else content.tell())
    return content.getvalue()


def _data_files(container: str, names: list[str], report: Report) -> list[str]:
    visible = [name for name in names if not _CLUTTER.search(name)]
    report.notes += [f"{name} was skipped" for name in visible if _DOCUMENTS.search(name)]
    wanted = sorted(name for name in visible if not _DOCUMENTS.search(name))
    if not wanted:
        raise InputError(f"{container} holds no data files.")
    if len(wanted) > size_limits.MAX_FILES:
        raise InputError(f"{container} holds more than {size_limits.MAX_FILES:,} files, the limit.")
    return wanted


def _unwrap(
    file: NamedBytes, packed: int, depth: int, report: Report, diversion: Diversion | None
) -> Iterator[NamedBytes]:
    """`packed` is the file's share of the outermost archive, so nesting hides no growth."""
    if depth > size_limits.MAX_NESTING:
        raise InputError(
            f"{file.name}: archives may be nested {size_limits.MAX_NESTING} deep at most."
        )
    if diversion and diversion.took(file.name, io.BytesIO(file.data)):
        return
    try:
        for member, share in _members(file, packed, report):
            yield from (
                [file] if member is file else _unwrap(member, share, depth + 1, report, diversion)
            )
    except _DAMAGE as error:
        raise _damaged(file.name, error) from None


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} cannot be unpacked: it is damaged, cut short or encrypted ({error})."
    )


def _opener(head: bytes) -> Callable[[IO[bytes]], Any] | None:
    return next((opener for mark, opener in _STREAMS.items() if re.match(mark, head)), None)


def _members(file: NamedBytes, packed: int, report: Report) -> Iterator[tuple[NamedBytes, int]]:
    name, data = file
    raw = io.BytesIO(data)
    if opener := _opener(data):
        with opener(raw) as stream:
            content = _drain(name, stream.read, lambda: raw.tell() * packed // len(data))
        yield NamedBytes(name, content), packed
    elif data.startswith(ZIP_MARKS):
        with zipfile.ZipFile(raw) as archive:
            entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
            size_limits.check_unpacked(name, sum(e.file_size for e in archive.infolist()), packed)
            if is_workbook(archive):
                yield file, packed
                return
            for inner in _data_files(name, list(entries), report):
                with archive.open(entries[inner]) as member:
                    content = _drain(name, member.read)
                share = entries[inner].compress_size * packed // len(data)
                yield NamedBytes(f"{name}/{inner}", content), share
    elif data[257:262] == b"ustar" and b"\0" in data[:257]:
        with tarfile.open(fileobj=raw, mode="r:") as tar:
            parts = {part.name: part for part in tar if part.isfile() and not part.issparse()}
            links = [part.name for part in tar if part.issym() or part.islnk()]
            report.notes += [f"{name}: the link {link} was skipped" for link in links]
            for inner in _data_files(name, list(parts), report):
                first, size = parts[inner].offset_data, parts[inner].size
                inside = NamedBytes(f"{name}/{PurePosixPath(inner)}", data[first : first + size])
                yield inside, size * packed // len(data)
    else:
        yield file, packed
