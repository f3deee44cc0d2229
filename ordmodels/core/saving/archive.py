"""The file that holds a fitted model: a zip archive of one JSON document and numpy arrays."""

from __future__ import annotations

import io
import json
import os
import secrets
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ordmodels import __version__
from ordmodels.aliases import Names
from ordmodels.core.saving.codec import Decoder, Encoder
from ordmodels.core.saving.format1 import migrate
from ordmodels.errors import InputError, LoadError
from ordmodels.stored import Stored

#: Raise it when a released tag or its fields change. docs/saving.md has the steps.
FORMAT_VERSION = 3
_DOCUMENT = "model.json"


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` once it is whole, and is removed otherwise."""
    target = Path(path).expanduser().resolve()
    partial = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with partial.open("xb") as file:
            if target.is_file():
                partial.chmod(target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def save(results: Stored, path: str | os.PathLike[str], *, rows: bool) -> None:
    """Write `results` to `path`, with or without its training rows."""
    encoder = Encoder(rows)
    document = {
        "format": "ordmodels",
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "root": encoder.encode(results),
        "objects": encoder.objects,
        "arrays": len(encoder.arrays),
    }
    text = json.dumps(document, allow_nan=False)
    _check_opens(json.loads(text), encoder)
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(_DOCUMENT, "w", force_zip64=True) as member:
            member.write(text.encode())
        for position, array in enumerate(encoder.arrays):
            with archive.open(f"{position}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def _check_opens(document: dict[str, Any], encoder: Encoder) -> None:
    """Refuse now what `load` would refuse later, when the fit may be gone."""
    try:
        Decoder(document["objects"], encoder.arrays, encoder.namespace).decode(document["root"])
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"The model was not saved, because the file could not be opened again ({error}). "
            "Give the data a plain index, and text, numbers or dates as labels."
        ) from error


def load(path: str | os.PathLike[str], *, namespace: Names | None = None) -> Any:
    """Open a model that ``results.save`` wrote, in this or any earlier version.

    The file holds no pickle, but it holds a formula, and a formula is code that runs when the
    model predicts. Load only files that you trust.

    Parameters
    ----------
    path : str or path
        The file.
    namespace : dict, optional
        Your own functions that the formula calls, by name. ``globals()`` will do.

    Returns
    -------
    results
        As they were saved.

    Raises
    ------
    ordmodels.errors.LoadError
        If the file is damaged, is from a newer version, or needs a name that `namespace` lacks.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.clm("rating ~ temp", om.datasets.load_wine()).save("wine.ordm")
    >>> om.load("wine.ordm").predict({"temp": "warm"}).round(2)
          1     2    3     4     5
    0  0.01  0.12  0.4  0.29  0.18
    """
    name = repr(os.fspath(path))
    with Path(path).expanduser().open("rb") as file:
        try:
            return _read(file, name, namespace or {})
        except (LoadError, MemoryError):
            raise
        except Exception as error:
            raise LoadError(
                f"{name} is damaged, or is not a model saved by ordmodels "
                f"({type(error).__name__}: {error}). Copy it again, or refit and save the model."
            ) from error


def _read(file: IO[bytes], name: str, namespace: Names) -> Any:
    """The results in an open file, which messages call `name`."""
    with zipfile.ZipFile(file) as archive:
        document = json.loads(archive.read(_DOCUMENT))
        _check_format(document, name)
        arrays = [_read_array(archive, position) for position in range(document["arrays"])]
    root = document["root"]
    objects = document["objects"]
    if document["format_version"] == 1:
        root, objects, arrays = migrate(root, objects, arrays, namespace)
    return Decoder(objects, arrays, namespace).decode(root)


def _check_format(document: dict[str, Any], name: str) -> None:
    """Refuse another program's file, or one that a later version wrote."""
    if document["format"] != "ordmodels":
        raise KeyError("format")
    if document["format_version"] > FORMAT_VERSION:
        raise LoadError(
            f"{name} was saved by a newer version of ordmodels "
            f"({document['written_by']}, format {document['format_version']}). This is "
            f"{__version__}, which reads up to format {FORMAT_VERSION}. Upgrade it."
        )


def _read_array(archive: zipfile.ZipFile, position: int) -> np.ndarray:
    # Reading a member to its end is what checks its checksum.
    content = archive.read(f"{position}.npy")
    return np.load(io.BytesIO(content), allow_pickle=False)
