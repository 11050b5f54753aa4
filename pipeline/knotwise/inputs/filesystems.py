"""From a path or URL to the file system that holds it, and to a form that is safe to show."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from pyarrow import fs

from knotwise.exceptions import InputError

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
        return fs.LocalFileSystem(), Path(unquote(rest) if is_url else location).expanduser().absolute().as_posix()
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
    # Without the delay, even a tiny file is a multipart upload: three requests, and a billed remnant after a kill.
    return fs.S3FileSystem(endpoint_override=endpoint, region=region, allow_delayed_open=True), rest.rstrip("/")


def _region_of(bucket: str, configured: str | None) -> str:
    """pyarrow follows no redirect, so the bucket's own region comes first. Only AWS's public endpoint can tell it."""
    try:
        return str(fs.resolve_s3_region(bucket))
    except OSError as error:
        if configured is None:
            raise OSError(f"{error}. If the bucket exists, set AWS_REGION to its region") from None
        return configured
