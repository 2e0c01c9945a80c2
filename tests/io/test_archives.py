import io
import tarfile
import zipfile

import pytest

from certpri_core.errors import InputError
from certpri_core.io import limits
from tests.datasets.helpers import (
    all_ids,
    classes_of,
    everything,
    plain_png,
    zipped,
)

FILES = {
    "set/ants/1.PNG": plain_png("red"),
    "set/bees/1.png": plain_png("blue"),
    "set/bees/深/ü.png": plain_png("white"),
    "set/bees/broken.jpg": b"not an image",
    "set/.DS_Store": b"x",
    "__MACOSX/set/ants/._1.PNG": b"x",
}


def tarred(files, mode="w:gz"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode) as archive:
        for name, data in reversed(files.items()):
            entry = tarfile.TarInfo(f"./{name}")
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


@pytest.mark.parametrize("copy", [True, False])
@pytest.mark.parametrize("name", ["photos", "photos.ZIP", "photos.tar.gz"])
def test_folders_and_archives_read_alike(load, write, name, copy):
    for path, data in FILES.items():
        write(f"photos/{path}", data)
    write("photos.ZIP", zipped(FILES))
    write("photos.tar.gz", tarred(FILES))
    dataset = load(name, copy=copy)
    assert all_ids(dataset) == ["set/ants/1.PNG", "set/bees/1.png", "set/bees/深/ü.png"]
    assert everything(dataset)[:, :, 0, 0].tolist() == [[1, 0, 0], [0, 0, 1], [1, 1, 1]]
    assert [(u.name, u.reason) for u in dataset.unreadable] == [
        ("set/bees/broken.jpg", "It is not an image.")
    ]
    assert classes_of(dataset, 2) == (["ants", "bees"], [0, 1, 1])
    assert classes_of(dataset, 10) == (None, None)


def test_no_member_reaches_outside_its_archive(load, write, tmp_path):
    outside = write("outside.png", plain_png("blue"))
    names = ["../up.png", "a/../../up.png", str(tmp_path / "absolute.png"), "C:\\drive.png"]
    write("x.zip", zipped(dict.fromkeys([*names, "good.png"], plain_png("red"))))
    with tarfile.open(tmp_path / "x.tar", "w") as archive:
        archive.add(write("photos/good.png", plain_png("red")), "good.png")
        (tmp_path / "photos/link.png").symlink_to(outside)
        archive.add(tmp_path / "photos/link.png", "link.png")
    for name, refused in [("x.zip", 4), ("x.tar", 1), ("photos", 1)]:
        dataset = load(name)
        assert (all_ids(dataset), len(dataset.unreadable)) == (["good.png"], refused)
    assert not [*tmp_path.parent.rglob("up.png"), *tmp_path.rglob("absolute.png")]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.zip", zipped(FILES)[:-30], "x.zip is truncated"),
        ("x.tar.gz", tarred(FILES)[:-90], "x.tar.gz is truncated"),
        ("x.tar", tarred(FILES, "w")[:2048], "x.tar is truncated"),
        ("x.zip", zipped({}), "x.zip is empty"),
        ("x.zip", zipped({"a.png": b"x"}), "no readable image. 'a.png': It is not an image"),
        ("x.zip", zipped({"a.csv": b"x", "b.csv": b"y"}), "give that file itself"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_archives_are_refused(load, name, content, message):
    with pytest.raises(InputError, match=message):
        load(name, content)


@pytest.mark.parametrize(("limit", "value"), [("FILES", 3), ("UNPACKED_BYTES", 100)])
@pytest.mark.parametrize("name", ["x.zip", "x.tgz"])
def test_archives_past_a_limit_are_refused(load, monkeypatch, name, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="and the limit is"):
        load(name, zipped(FILES) if name == "x.zip" else tarred(FILES))


def test_zip_names_from_macos_and_windows(load):
    content = zipped({"cafeXX.png": plain_png("red"), "sub\\b.png": plain_png("red")})
    dataset = load("x.zip", content.replace(b"cafeXX", "cafe\u0301".encode()))
    assert all_ids(dataset) == ["caf\xe9.png", "sub/b.png"]


def windows_zip(names, page):
    class Legacy(zipfile.ZipInfo):
        def _encodeFilenameFlags(self):
            return self.filename.encode(page), self.flag_bits & ~0x800

    return zipped({Legacy(name): plain_png("black") for name in names})


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp932", ["犬/表示.png", "猫/b.png", "鳥/c.png"]),
        ("cp932", ["イヌ/a.png", "ネコ/ソ.png"]),
        ("cp866", ["Кошки/а.png", "собаки/б.png"]),
        ("cp850", ["Vögel/größe.png", "cão/été.png"]),
        ("cp852", ["kočka/a.png", "żółw/kůň.png"]),
        ("gbk", ["飞机/a.png", "汽车/b.png", "轮船/照片.png"]),
    ],
)
def test_names_in_a_windows_zip(load, page, names):
    dataset = load("x.zip", windows_zip(names, page))
    assert all_ids(dataset) == sorted(names)
    assert any("--encoding" in note for note in dataset.notes)


def test_names_that_fit_several_code_pages_are_asked_about(load):
    names = ["개/a.png", "고양이/b.png"]
    with pytest.raises(InputError, match=r"cp949 \('개'\).*--encoding"):
        load("x.zip", windows_zip(names, "cp949"))
    assert all_ids(load("x.zip", encoding="cp949")) == names


@pytest.mark.parametrize(
    ("name", "advice"), [("a.dcm", "DICOM.*dcmj2pnm"), ("a.m4a", "ffmpeg"), ("a.nii.gz", "savez")]
)
def test_another_format_is_named_with_a_way_to_convert_it(load, name, advice):
    for source, content in [
        (name, bytes(200)),
        ("x.zip", zipped({name: bytes(200), "a.txt": "a", f"b{name}": "a"})),
    ]:
        with pytest.raises(InputError, match=advice):
            load(source, content)
