from hypothesis import given, settings
from hypothesis import strategies as st

from certpri_core.io.tables.formula_guard import guard, unguard


@settings(derandomize=True, database=None)
@given(st.text("'=+-@\t\ra1"))
def test_guarded_text_is_no_formula_and_comes_back(text):
    assert not guard(text).startswith(("=", "+", "-", "@", "\t", "\r"))
    assert unguard(guard(text)) == text
