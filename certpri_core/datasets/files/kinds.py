"""Whether a file is a picture or a recording, by its name or by its first bytes."""

import re

PICTURES = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".gif", ".bmp", ".tif", ".tiff", ".webp", ".avif"}
    | {".ppm", ".pgm", ".pbm", ".pnm", ".heic", ".heif", ".hif"}
)
RECORDINGS = frozenset({".wav", ".wave", ".flac", ".ogg", ".opus", ".mp3", ".aif", ".aiff"})
_STARTS = {
    **{".png": rb"\x89PNG", ".jpg": rb"\xff\xd8\xff", ".gif": rb"GIF8", ".bmp": rb"BM"},
    **{".tif": rb"II\*\0|MM\0\*", ".webp": rb"RIFF.{4}WEBP", ".pnm": rb"P[1-6]\s"},
    **{".avif": rb".{4}ftypavi", ".heic": rb".{4}ftyp(hei|hev|mif)", ".wav": rb"RIFF.{4}WAVE"},
    **{".flac": rb"fLaC", ".ogg": rb"OggS", ".aiff": rb"FORM", ".mp3": rb"ID3|\xff[\xe0-\xff]"},
}


def form_of_name(name: str) -> str | None:
    """A sentence that ends in a file's name is none."""
    ending = "." + name.rpartition(".")[2].lower()
    if "." not in name or name.rpartition("/")[2].count(" ") > 8:
        return None
    return "image" if ending in PICTURES else "speech" if ending in RECORDINGS else None


def ending_for(data: bytes) -> str:
    return next((end for end, start in _STARTS.items() if re.match(start, data, re.DOTALL)), "")


def form_of_content(data: bytes) -> str | None:
    return form_of_name(ending_for(data))
