"""Reads text and TOML files as editors and word processors save them."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from episweep import limits
from episweep.errors import InputError, quoted, warn
from episweep.places import KeyPath, Place
from episweep.toml_habits import toml_remedy

PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑﹣－", "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff", "")
    | {"≤": "<=", "≥": ">="}
)
_PLAIN_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_KEY_PART = r"""(?:"[^"]*"|'[^']*'|[\w-]+)"""
_KEY = rf"{_KEY_PART}(?:\s*\.\s*{_KEY_PART})*"


def read_bytes(path: Path, most: int | None = None) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(-1 if most is None else most + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}). Check the path.") from None
    if most is not None and len(content) > most:
        raise InputError(f"{path}: is larger than the limit of {most:,} bytes. Is it the right file?")
    return content


def decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    head = content[:400]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        text = content.decode("cp1252", errors="replace")
        if encoding != "utf-8" or "\ufffd" in text or "\0" in text:
            raise InputError(f"{path}:{line}: is not readable text. Save the file as UTF-8.") from None
        warn(f"{path}:{line}: is not UTF-8, so it was read as Windows-1252. If names look wrong, save as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_record(path: Path, newest_format: int) -> dict[str, Any] | None:
    """One of episweep's own JSON files; None if it is missing or damaged."""
    try:
        record = json.loads(path.read_bytes())
        newer = record["format"] > newest_format
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise InputError(f"{path}: was written in a newer format than this release reads. Upgrade episweep.")
    return dict(record)


def read_text(path: Path) -> str:
    return decode(read_bytes(path, limits.FILE_BYTES), path)


def read_toml(path: Path) -> tuple[dict[str, Any], Place]:
    return parsed_toml(read_text(path), path)


def parsed_toml(text: str, path: Path) -> tuple[dict[str, Any], Place]:
    lines = text.split("\n")
    for _ in range(200):
        try:
            return tomllib.loads("\n".join(lines)), Place(str(path), (), _key_lines(lines))
        except tomllib.TOMLDecodeError as error:
            reason, _, position = str(error).rpartition(" (at ")
            number = int(found[1]) if (found := re.match(r"line (\d+)", position)) else len(lines)
        except (RecursionError, ValueError):
            raise InputError(f"{path}: has a value that is too long or nested too deeply. Simplify it.") from None
        # Only a line that TOML refuses is mended, so that descriptions keep their dashes and quotes.
        mended = _mended(lines[number - 1])
        if mended == lines[number - 1]:
            break
        lines[number - 1] = mended
    line = lines[number - 1].strip()
    remedy = toml_remedy(line) or 'Give each key once, as name = 0.5 or name = "expression".'
    raise InputError(f"{path}:{number}: {quoted(line)} is not valid TOML ({reason.lower()}). {remedy}")


def is_xml(path: Path) -> bool:
    """No TOML file begins as XML does. An empty file is known by its name."""
    try:
        with path.open("rb") as file:
            head = file.read(400)
    except (OSError, ValueError):
        return False
    head = head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return head.startswith(b"<") if head else path.suffix.lower() in (".xml", ".sbml")


def _mended(line: str) -> str:
    plain = line.translate(PLAIN_SIGNS).translate(_PLAIN_QUOTES)
    # TOML wants a key such as β in quotes.
    return re.sub(
        r"(^\s*|[{,]\s*)(\w+)(?=\s*=)", lambda key: key[0] if key[2].isascii() else f'{key[1]}"{key[2]}"', plain
    )


def _key_lines(lines: list[str]) -> dict[KeyPath, int]:
    """The line of each table and key, for messages; tomllib keeps no positions."""

    def parts(key: str) -> KeyPath:
        return tuple(part.strip("\"'") for part in re.findall(_KEY_PART, key))

    found: dict[KeyPath, int] = {}
    table: KeyPath = ()
    for number, line in enumerate(lines, 1):
        if header := re.match(rf"\s*\[\s*({_KEY})\s*\]\s*(#|$)", line):
            table = parts(header[1])
            found.setdefault(table, number)
        elif entry := re.match(rf"\s*({_KEY})\s*=", line):
            found.setdefault(table + parts(entry[1]), number)
    return found
