"""Writing files so that a failure leaves the old one whole."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TypeAlias

from flowgraph.errors import FileError, InputTypeError, MissingFileError, ModelError, suggestion

FilePath: TypeAlias = str | os.PathLike[str]


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"expected a file's path, not {type(path).__name__}")
    return Path(path)


def suffix_of(path: FilePath, known: Collection[str], verb: str) -> str:
    """The suffix of a path in lower case. If it is not `known`, the error says "cannot `verb`"."""
    suffix = as_path(path).suffix.lower()
    if suffix not in known:
        raise ModelError(
            f"{path}: cannot {verb} a {suffix or 'suffixless'} file.{suggestion(suffix, known)} "
            f"Use {', '.join(known)}"
        )
    return suffix


def file_error(path: Path, verb: str, error: OSError) -> FileError:
    kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
    return kind(f"cannot {verb} {path}: {error.strerror or error}")


def save(files: Mapping[Path, bytes | str]) -> None:
    """Write each file under a temporary name in its own folder, and only then rename them all."""
    staged: dict[Path, Path] = {}
    path = Path()
    try:
        for path, content in files.items():
            target = Path(os.path.realpath(path))
            staged[target] = target.with_name(f".{secrets.token_hex(6)}.tmp")
            with open(staged[target], "xb") as file:
                file.write(
                    content.encode(errors="replace") if isinstance(content, str) else content
                )
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, staged[target])
        for path, temporary in staged.items():
            os.replace(temporary, path)
    except OSError as error:
        raise file_error(path, "write", error) from None
    finally:
        for temporary in staged.values():
            if os.path.lexists(temporary):
                temporary.unlink()
