"""Files that are no table at all, named for what they are, so that nobody is sent to look for an encoding."""

import re

MAX_LINE_BYTES = 2**20

_AS_CSV = "save it as CSV"
_UNPACK = "unpack it, or pack it as gzip or zip"
_FORMATS = {
    b"PAR1": f"a Parquet file; {_AS_CSV}, as with pandas.read_parquet(FILE).to_csv('trace.csv')",
    b"ARROW1": f"an Arrow file; {_AS_CSV}",
    b"\x89HDF": f"an HDF5 file; {_AS_CSV}",
    b"SQLite format 3": f"a SQLite database; {_AS_CSV}, or use `ddrf export` for a store of ours",
    b"%PDF": "a PDF; export the figures as CSV or xlsx",
    b"\xfd7zXZ": f"packed with xz; {_UNPACK}",
    b"BZh91AY": f"packed with bzip2; {_UNPACK}",
    b"7z\xbc\xaf": f"packed with 7-Zip; {_UNPACK}",
    b"Rar!\x1a": f"packed with RAR; {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"packed with Zstandard; {_UNPACK}",
}
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')

AS_A_TABLE = "write a row for each time and cell as CSV, with the columns time,enb,rb,ue,mcs"


def why_no_table(data: bytes) -> str | None:
    """What these bytes are instead, with a way on."""
    if kind := next((kind for mark, kind in _FORMATS.items() if data.startswith(mark)), None):
        return f"is {kind}"
    if _JSON.match(data[:4096]):
        return f"is JSON, and not a table; {AS_A_TABLE}"
    for start in range(0, len(data) - MAX_LINE_BYTES, MAX_LINE_BYTES):
        if data.find(b"\n", start, start + MAX_LINE_BYTES) < 0 and data.find(b"\r", start, start + MAX_LINE_BYTES) < 0:
            return f"has a line that is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB"
    return None
