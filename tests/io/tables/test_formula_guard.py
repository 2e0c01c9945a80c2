from hypothesis import given, settings
from hypothesis import strategies as st

from certpri_core.io.tables.formula_guard import escape_formula, unescape_formula


@settings(derandomize=True, database=None)
@given(st.text("'=+-@\t\ra1"))
def test_guarded_text_is_no_formula_and_comes_back(text):
    assert not escape_formula(text).startswith(("=", "+", "-", "@", "\t", "\r"))
    assert unescape_formula(escape_formula(text)) == text
