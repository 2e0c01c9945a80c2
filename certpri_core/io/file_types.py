"""Recognise images and recordings, and say how to convert the formats that are not read."""

import re

PICTURES = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".gif", ".bmp", ".tif", ".tiff", ".webp", ".avif"}
    | {".ppm", ".pgm", ".pbm", ".pnm", ".heic", ".heif", ".hif"}
)
RECORDINGS = frozenset({".wav", ".wave", ".flac", ".ogg", ".opus", ".mp3", ".aif", ".aiff"})
_MAGIC_BYTES = {
    **{".png": rb"\x89PNG", ".jpg": rb"\xff\xd8\xff", ".gif": rb"GIF8", ".bmp": rb"BM"},
    **{".tif": rb"II\*\0|MM\0\*", ".webp": rb"RIFF.{4}WEBP", ".pnm": rb"P[1-6]\s"},
    **{".avif": rb".{4}ftypavi", ".heic": rb".{4}ftyp(hei|hev|mif)", ".wav": rb"RIFF.{4}WAVE"},
    **{".flac": rb"fLaC", ".ogg": rb"OggS", ".aiff": rb"FORM", ".mp3": rb"ID3|\xff[\xe0-\xff]"},
}


# The formats that CertPri does not read, each with a way to convert it.
_PNG = "Convert it to PNG"
_MAGICK = _PNG + ": magick a{0} a.png"
_WAV = "Convert it to WAV or FLAC: ffmpeg -i clip{0} clip.wav"
_FRAMES = "Save its frames as images: ffmpeg -i film{0} frames/%06d.png"
_NPZ = 'save the arrays with numpy.savez("data.npz", x=inputs, y=labels)'
_TABLE = "Save it as Parquet or CSV: pandas.{}(file).to_parquet('data.parquet')"
_FORMATS = {
    ".dcm .dicom": ("DICOM", f"{_PNG} in the model's window: dcmj2pnm +on scan.dcm scan.png"),
    ".nii .nrrd .mha .mhd": ("a medical volume", f"Load it with SimpleITK, and {_NPZ}"),
    ".cr2 .cr3 .nef .arw .dng .raf .orf": ("a camera's raw format", "Develop it to TIFF or JPEG"),
    ".jxl .jp2 .j2k .psd .svg .ico .tga .exr .pcx": ("an image format", _MAGICK),
    ".pdf": ("PDF", "Save its pages as images (pdftoppm -png) or its text (pdftotext)"),
    ".doc .docx .rtf .odt .html .htm .md": ("a document", "Save its text: pandoc a{0} -o a.txt"),
    ".m4a .aac .wma .amr .3gp .caf .sph": ("an audio format", _WAV),
    ".mp4 .mov .avi .mkv .webm": ("video", _FRAMES),
    ".h5 .hdf5 .hdf .nc": ("HDF5 or NetCDF", f"Open it with h5py or xarray, and {_NPZ}"),
    ".mat": ("MATLAB's format", f"Open it with scipy.io.loadmat, and {_NPZ}"),
    ".pkl .pickle .joblib": ("a pickle, which can run code", f"Load it yourself, and {_NPZ}"),
    ".pt .pth": (
        "PyTorch's format, which can run code",
        f"Load it yourself, and {_NPZ}; for a PyG graph, numpy.savez('g.npz', **data.to_dict())",
    ),
    ".safetensors": ("safetensors", f"Open it with safetensors.numpy.load_file, and {_NPZ}"),
    ".tfrecord .tfrecords": ("TFRecord", f"Parse it with tf.data, and {_NPZ}"),
    ".arff": ("ARFF", "Save it as CSV: pandas.DataFrame(scipy.io.arff.loadarff(file)[0]).to_csv"),
    ".svm .libsvm .svmlight": ("LIBSVM", f"Open it with sklearn's load_svmlight_file, and {_NPZ}"),
    ".dta": ("Stata's format", _TABLE.format("read_stata")),
    ".sav": ("SPSS's format", _TABLE.format("read_spss")),
    ".sas7bdat .xpt": ("SAS's format", _TABLE.format("read_sas")),
    ".orc": ("ORC", _TABLE.format("read_orc")),
    ".xml": ("XML", _TABLE.format("read_xml")),
    ".rds .rdata .rda": ("R's format", "Save it as CSV in R, with write.csv"),
    ".db .sqlite .sqlite3": ("a database", "Save the query's rows as CSV: sqlite3 -header -csv"),
    ".7z .rar .zst": ("an archive format", "Unpack it, and give the folder or a zip"),
}
_BY_ENDING = {ending: about for endings, about in _FORMATS.items() for ending in endings.split()}


def form_of_name(name: str) -> str | None:
    """Return "image" or "speech" for a file's name, but not for a sentence that ends in one."""
    ending = "." + name.rpartition(".")[2].lower()
    if "." not in name or name.rpartition("/")[2].count(" ") > 8:
        return None
    return "image" if ending in PICTURES else "speech" if ending in RECORDINGS else None


def ending_of_content(data: bytes) -> str:
    return next((end for end, magic in _MAGIC_BYTES.items() if re.match(magic, data, re.S)), "")


def form_once_converted(name: str) -> str | None:
    """Return the form that a file in an unsupported format has once it is converted."""
    known = conversion_advice(name) or ""
    is_picture = known.startswith(("DICOM", "a medical", "a camera", "an image"))
    return "image" if is_picture else "speech" if known.startswith("an audio") else None


def conversion_advice(name: str) -> str | None:
    """For an unsupported ending, say what the file is and how to convert it, after "it is"."""
    ending = "." + name.lower().removesuffix(".gz").rpartition(".")[2]
    if ending not in _BY_ENDING:
        return None
    kind, advice = _BY_ENDING[ending]
    return f"{kind} ({ending}). {advice.format(ending)}."
