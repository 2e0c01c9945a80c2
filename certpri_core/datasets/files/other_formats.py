"""Formats that CertPri does not read, each with a way to convert it."""

_PNG = "Convert it to PNG"
_WAV = "Convert it to WAV or FLAC: ffmpeg -i clip{0} clip.wav"
_FRAMES = "Save its frames as images: ffmpeg -i film{0} frames/%06d.png"
_NPZ = 'save the arrays with numpy.savez("data.npz", x=inputs, y=labels)'
_TABLE = "Save it as Parquet or CSV: pandas.{}(file).to_parquet('data.parquet')"
_FORMATS = {
    ".dcm .dicom": ("DICOM", f"{_PNG} in the model's window: dcmj2pnm +on scan.dcm scan.png"),
    ".nii .nrrd .mha .mhd": ("a medical volume", f"Load it with SimpleITK, and {_NPZ}"),
    ".cr2 .cr3 .nef .arw .dng .raf .orf": ("a camera's raw format", "Develop it to TIFF or JPEG"),
    ".jxl .jp2 .j2k .psd .svg .ico .tga .exr .pcx": (
        "an image format",
        f"{_PNG}: magick a{{0}} a.png",
    ),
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


def unread_form(name: str) -> str | None:
    """The form that such a file has once it is converted."""
    known = conversion(name) or ""
    is_picture = known.startswith(("DICOM", "a medical", "a camera", "an image"))
    return "image" if is_picture else "speech" if known.startswith("an audio") else None


def conversion(name: str) -> str | None:
    """What a file is and how to convert it, to follow "it is", if its ending tells."""
    ending = "." + name.lower().removesuffix(".gz").rpartition(".")[2]
    if ending not in _BY_ENDING:
        return None
    kind, advice = _BY_ENDING[ending]
    return f"{kind} ({ending}). {advice.format(ending)}."
