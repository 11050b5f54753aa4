"""From a path or URL to the file system that holds it, and to a form that is safe to show."""

import io
import os
import re
import sys
import time
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs

from knotwise.exceptions import InputError

ATTEMPTS = 10
"""At each request. The pauses between them double, and come to about half a minute."""
NETWORK_ADVICE = "The store is failing or out of reach. Check the network and the endpoint, and run again."

_NETWORK_ERROR = re.compile(
    r"AWS Error (NETWORK_CONNECTION|SLOW_DOWN|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|THROTTLING|REQUEST_TIMEOUT)"
    r"|HTTP status (5\d\d|429)|google::cloud::Status\((UNAVAILABLE|DEADLINE_EXCEEDED|RESOURCE_EXHAUSTED)"
)
_URL_IN_TEXT = re.compile(
    r"""(?P<scheme> [a-z][a-z0-9+.-]+:// )
        (?: [^\s/?]*:[^\s?]*@ | [^\s/?]*@ )?  # A password may hold a slash, but an @ in a path is no credential.
        (?P<place> \S*? )
        (?: \?(?:\w|[^\s/]*=)\S* | (?!\S) )   # Any other question mark belongs to a glob.""",
    re.IGNORECASE | re.VERBOSE,
)


def without_secrets(text: str) -> str:
    """The text, with the credentials and the query string cut from every URL in it."""
    return _URL_IN_TEXT.sub(r"\g<scheme>\g<place>", text)


def filesystem_for(location: str) -> tuple[fs.FileSystem, str]:
    """Credentials, region and endpoint come from the environment, as they do for the store's own tools."""
    scheme, is_url, rest = location.partition("://")
    if not is_url or scheme == "file":
        return fs.LocalFileSystem(), Path(path_in_url(rest) if is_url else location).expanduser().absolute().as_posix()
    if scheme not in ("s3", "s3a", "gs"):
        raise InputError(f"{scheme}:// cannot be read. Give a local path, or an s3:// or gs:// URL.")
    bucket = rest.partition("/")[0]
    if "@" in bucket or ":" in bucket:
        raise InputError("The input URL holds credentials. Put them in the environment, such as AWS_ACCESS_KEY_ID.")
    if scheme == "gs":
        return fs.GcsFileSystem(), rest.rstrip("/")
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    region = (region or "us-east-1") if endpoint else _region_of(bucket, region)
    return patient_s3(endpoint_override=endpoint, region=region), rest.rstrip("/")


def path_in_url(rest: str) -> str:
    """The path that follows `file://`. On Windows it starts with a drive, or else with the name of a server."""
    path = unquote(re.sub(r"(?i)^localhost(?=/)", "", rest))
    if sys.platform != "win32":
        return path
    if re.match(r"/?[A-Za-z]:", path):
        return path.removeprefix("/")
    return path if path.startswith("/") else f"//{path}"


def patient_s3(**options: Any) -> fs.FileSystem:
    """By default, three failures within a second, or a few seconds of silence, would end a night's run."""
    retries = fs.AwsDefaultS3RetryStrategy(max_attempts=ATTEMPTS)
    patience = {"retry_strategy": retries, "connect_timeout": 10, "request_timeout": 60}
    # Without the delay, even a tiny file is a multipart upload: three requests, and a billed remnant after a kill.
    return fs.S3FileSystem(**options | patience | {"allow_delayed_open": True})


def is_network_error(error: BaseException) -> bool:
    return isinstance(error, OSError) and _NETWORK_ERROR.search(str(error)) is not None


class RetryingFile(io.RawIOBase):
    """pyarrow does not retry a short read: the error's text overflows the read's buffer, and breaks the transfer."""

    def __init__(self, file: pa.NativeFile) -> None:
        self._file, self._position = file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._file.size())[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        block = self.read(len(buffer))
        buffer[: len(block)] = block
        return len(block)

    def readall(self) -> bytes:
        return self.read()

    def read(self, size: int | None = -1) -> bytes:
        left = self._file.size() - self._position
        size = left if size is None or size < 0 else min(size, left)
        block = self._ask(size) if size > 0 else b""
        self._position += len(block)
        return block

    def _ask(self, size: int) -> bytes:
        deadline = time.monotonic() + 30  # A longer read has had all its attempts by then.
        for attempt in range(ATTEMPTS - 1):
            try:
                return bytes(self._file.read_at(size, self._position))
            except OSError as error:
                if not is_network_error(error) or time.monotonic() > deadline:
                    raise
            time.sleep(0.05 * 2**attempt)
        return bytes(self._file.read_at(size, self._position))


def _region_of(bucket: str, configured: str | None) -> str:
    """pyarrow follows no redirect, so the bucket's own region comes first. Only AWS's public endpoint can tell it."""
    try:
        return str(fs.resolve_s3_region(bucket))
    except OSError as error:
        if configured is None:
            raise OSError(f"{error}. If the bucket exists, set AWS_REGION to its region") from None
        return configured
