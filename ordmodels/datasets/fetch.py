"""Data sets that may not be redistributed: downloaded once, checked by hash, and cached."""

from __future__ import annotations

import hashlib
import os
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ordmodels.errors import InputError, OrdModelsError

__all__ = ["DownloadError", "fetch_confidence", "fetch_retinopathy"]

_HOST = "https://raw.githubusercontent.com"
_MOST_BYTES = 1_000_000


class DownloadError(OrdModelsError, OSError):
    """A data set is not in the cache, or is damaged there, and could not be downloaded."""


@dataclass(frozen=True)
class _Source:
    path: str
    sha256: str
    r_object: str

    def matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256


_CONFIDENCE = _Source(
    "jmober/LocationScaleTree/8658ea35c77cc98a5b825fd5de4b00ce3fdb2b28/confidence.rda",
    "38f6b5b10c568334f6fdf55fb1c55cddfcbb96043d10cffd78b5593464ef6209",
    "data",
)
_RETINOPATHY = _Source(
    "cran/catdata/a49574995cb09d6e2604aa487233dbe70ab45a6b/data/retinopathy.rda",
    "b72e5d5431c0cce6bf40ea4b855fbab1679b9bf2f6f9985a08f12807b8819793",
    "retinopathy",
)


def _cache_folder(data_home: str | os.PathLike[str] | None) -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "ordmodels"
    return Path(data_home or os.environ.get("ORDMODELS_DATA") or default).expanduser()


def _download(url: str, timeout: float) -> bytes:
    """The content at `url`, cut off once it is larger than any of the data sets."""
    from urllib.request import urlopen

    deadline = time.monotonic() + timeout
    content = b""
    with urlopen(url, timeout=timeout) as response:
        while len(content) <= _MOST_BYTES:
            chunk = response.read1(65536)
            if not chunk:
                break
            content += chunk
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
    return content


def _cached(source: _Source, folder: Path, download: bool, timeout: float) -> Path:
    """The path of a copy that has the right hash."""
    from http.client import HTTPException

    from ordmodels.core.saving import atomic_write

    url = f"{_HOST}/{source.path}"
    path = folder / Path(source.path).name
    if path.is_file() and source.matches(path.read_bytes()):
        return path
    state = f"{path} {'is damaged' if path.exists() else 'is not there'}"
    remedy = (
        f"Download {url} on a machine that is online and put it in {folder}, or name the folder "
        "that holds it in the environment variable ORDMODELS_DATA."
    )
    if not download:
        raise DownloadError(f"{state}, and download=False. {remedy}")
    try:
        content = _download(url, timeout)
    except (OSError, HTTPException) as error:
        raise DownloadError(
            f"{state}, and the download failed ({error}). Are you offline? {remedy}"
        ) from error
    if not source.matches(content):
        raise DownloadError(
            f"The download does not have the expected SHA-256 hash, {source.sha256}, and was not "
            f"kept. It may have been cut short, or replaced by a proxy. {remedy}"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            file.write(content)
    except OSError as error:
        raise DownloadError(
            f"Cannot write to {folder} ({error}). Name another folder in data_home= or in the "
            "environment variable ORDMODELS_DATA."
        ) from error
    return path


def _fetch(
    source: _Source, data_home: str | os.PathLike[str] | None, download: bool, timeout: float
) -> pd.DataFrame:
    if not isinstance(timeout, int | float) or not 0 < timeout < float("inf"):
        raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}.")
    try:
        import rdata
    except ImportError as error:
        raise ImportError(
            "This data set is an R file, and reading it needs rdata: pip install rdata"
        ) from error
    path = _cached(source, _cache_folder(data_home), download, timeout)
    # R's list of omitted rows is of no use here, and rdata would warn that it has no class for it.
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "omit": lambda rows, attributes: rows}
    objects = rdata.read_rda(path, constructor_dict=classes, default_encoding="ascii")
    frame = objects[source.r_object]
    return frame.rename(columns=str).reset_index(drop=True)


def fetch_confidence(
    *, data_home: str | os.PathLike[str] | None = None, download: bool = True, timeout: float = 30
) -> pd.DataFrame:
    """Confidence in the German federal government, of 2,935 respondents.

    From the ALLBUS 2012 survey by GESIS; the subset is Tutz and Berger's. Needs ``rdata``.

    Parameters
    ----------
    data_home : path, optional
        The cache folder. The default is the environment variable ``ORDMODELS_DATA``, or else
        ``ordmodels`` in ``XDG_CACHE_HOME`` or ``~/.cache``.
    download : bool
        Whether to download a file that the cache lacks.
    timeout : float
        Seconds to wait for the server.

    Returns
    -------
    DataFrame
        ``government``: 1 (no confidence) to 7. ``interest``: in politics, 1 (very strong) to 5
        (none). ``income``: in euros. ``gender``: 0 for men, 1 for women. ``age``: in years.

    Examples
    --------
    >>> import ordmodels as om
    >>> data = om.datasets.fetch_confidence()  # doctest: +SKIP
    """
    return _fetch(_CONFIDENCE, data_home, download, timeout).astype("int64")


def fetch_retinopathy(
    *, data_home: str | os.PathLike[str] | None = None, download: bool = True, timeout: float = 30
) -> pd.DataFrame:
    """Retinopathy in 613 people with diabetes, after six years.

    From Bender and Grouven (1998), by way of the R package catdata. The parameters are those of
    `fetch_confidence`.

    Returns
    -------
    DataFrame
        ``RET``: 0 (none), 1 (nonproliferative) or 2 (advanced, or blind). ``SM``: 1 for smokers.
        ``DIAB``: years of diabetes. ``GH``: glycosylated haemoglobin, in percent. ``BP``:
        diastolic blood pressure, in mmHg.

    Examples
    --------
    >>> import ordmodels as om
    >>> data = om.datasets.fetch_retinopathy()  # doctest: +SKIP
    """
    frame = _fetch(_RETINOPATHY, data_home, download, timeout)
    return frame.astype({"RET": "int64", "SM": "int64"})
