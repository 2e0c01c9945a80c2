import pytest

from certpri_core.errors import InputError
from certpri_core.io.text_files import decoded


@pytest.mark.parametrize(
    ("page", "text"),
    [
        ("cp1252", "niño, ação, 20 m³, “Größe” – 5 €"),
        ("cp1250", "żółw\nkoń\nźrebię"),
        ("cp1250", "kočka\nkůň\nžába\nještěrka"),
        ("cp1254", "köpek\nkuş\nyılan"),
        ("cp1251", "Этот фильм был очень хорошим, и я советую его всем друзьям"),
    ],
)
def test_a_code_page_is_recognised_and_noted(page, text):
    notes = []
    assert decoded("f", text.encode(page), None, notes.append) == text
    assert page in notes[0]


def test_an_ambiguous_code_page_needs_the_setting():
    content = "飞机\n汽车\n轮船".encode("gbk")
    with pytest.raises(InputError, match=r"gbk \('飞机'\).*--encoding"):
        decoded("f", content, None)
    assert decoded("f", content, "gbk") == decoded("f", "飞机\n汽车\n轮船".encode(), "gbk")
