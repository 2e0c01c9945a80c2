"""Guess the code page of text that is not Unicode."""

import re
from collections import Counter

from certpri_core.errors import InputError
from certpri_core.utils.phrases import quoted

_WESTERN = ("äöüß", "àâçéèêëîïôùûüœ", "áéíóúñü", "áàâãçéêíóôõúü", "àèéìòù", "åäöé", "æøåé")
_ALPHABETS = {
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíľňóôšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("çğıöşüİ",),
    "cp1252": ("áðéíóúýþæö",),  # Icelandic, whose letters are Turkish ones in cp1254
    "mac_roman": _WESTERN,
}
_SIGNS = "‘’“”„–—…€£°§«»¿¡×²³µ®©™•·½\xa0"
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]


def likely_code_pages(name: str, sample: bytes) -> list[str]:
    """Return the candidates, likeliest first. Raise if a non-Latin sample fits several."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    in_utf8 = sum(run.decode(errors="ignore").encode() == run for run in runs)
    if in_utf8 > len(runs) / 4:
        return []  # UTF-8 with damage in it: any code page would garble the rest
    # Latin scripts have a few accents among ASCII letters; other scripts have whole words.
    whole_words = re.findall(rb"(?<![A-Za-z\x80-\xff])[\x80-\xff]{2,}(?![A-Za-z\x80-\xff])", sample)
    foreign = max(sum(map(len, whole_words)), sum(len(run) for run in runs if len(run) > 3))
    if foreign <= sum(map(len, runs)) / 2:
        return sorted(_ALPHABETS, key=lambda page: -_latin_score(sample, page))
    return _other_script(name, sample)


def is_latin(characters: set[str]) -> bool:
    """Return whether these are all letters of languages in Latin script, or usual signs."""
    known = "".join([_SIGNS, "ºªã", *(letters for each in _ALPHABETS.values() for letters in each)])
    return all(each in known or each.lower() in known for each in characters)


def _latin_score(sample: bytes, page: str) -> float:
    """Score a code page by the share of the sample's accents that one of its languages uses."""
    text = re.sub(r"(?<=\w)[¿¡²³£½](?=\w)", "\ufffd", sample.decode(page, "replace"))
    counts = Counter(c if c == "İ" else c.lower() for c in text if not c.isascii())
    signs = sum(counts[sign] for sign in _SIGNS)
    best: float = max(sum(counts[letter] for letter in alphabet) for alphabet in _ALPHABETS[page])
    if page == "cp1252":
        one = max(sum(counts[letter] for letter in alphabet) for alphabet in _WESTERN)
        mixed = sum(counts[letter] for letter in set("".join(_WESTERN)))
        best = max(best, one + 0.01, 0.9 * mixed)  # it wins a tie; names may mix languages
    return (signs + best) / max(1, counts.total())


def _other_script(name: str, sample: bytes) -> list[str]:
    from charset_normalizer import from_bytes

    # Its own ranking settles near ties by the order of trying, which is no evidence.
    matches = list(from_bytes(sample, cp_isolation=_OTHER_SCRIPTS))
    scores = {match.encoding: match.coherence - 2 * match.chaos for match in matches}
    if not any(match.coherence for match in matches):
        # No decoding resembles a language, so all valid ones are equally likely.
        valid = [page for page in _OTHER_SCRIPTS if "\ufffd" not in sample.decode(page, "replace")]
        scores = dict.fromkeys(valid, 0.0)
    likely = [page for page, score in scores.items() if score > max(scores.values()) - 0.05]
    if len(likely) > 1:
        pages = " or ".join(describe_code_page(sample, page) for page in likely)
        raise InputError(
            f"{name} is not Unicode, and its code page could be {pages}. Save it as UTF-8, or set "
            "--encoding."
        )
    return likely


def describe_code_page(sample: bytes, page: str) -> str:
    """Name the code page with a word that it decodes, so that a person can tell if it is right."""
    word = re.search(r"\w*[^\0-\x7f]\w*", sample.decode(page, "replace"))
    return f"{page} ({quoted(word[0] if word else '', 20)})"
