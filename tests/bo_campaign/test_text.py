import string

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bo_campaign.text import decode
from bo_core.errors import InputError

WESTERN = ["Temp [°C]", "µL", "Éther", "größe", "±0.5", "€", "m²", "“a”", "–", "73.5", "1", ""]


def tables(words):
    rows = st.lists(st.sampled_from(words), min_size=2, max_size=4).map(";".join)
    start = st.sampled_from(["", *string.punctuation, "\n", " "])
    return st.builds(str.__add__, start, st.lists(rows, max_size=4).map("\r\n".join))


@settings(max_examples=200)
@given(
    tables([*WESTERN, "α", "温度", "😀"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_a_short_table_full_of_symbols_decodes_from_unicode(text, encoding):
    assert decode(text.encode(encoding), "t.csv").text == text


@settings(max_examples=200)
@given(tables(WESTERN))
def test_a_short_table_full_of_symbols_decodes_from_windows_1252(text):
    assert decode(text.encode("cp1252"), "t.csv").text == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_lone_accent_at_the_end_of_a_large_file(encoding):
    text = "1,2\n" * 3_000_000 + "é€"
    assert decode(text.encode(encoding), "t.csv").text[-3:] == "\né€"


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "iso2022_jp", "utf-16-le"])
def test_a_given_encoding_holds_for_all_that_is_not_unicode(encoding):
    assert decode("Иванов;5".encode(encoding), "t.csv", encoding) == ("Иванов;5", None)
    assert decode("Иванов;5".encode(), "t.csv", encoding) == ("Иванов;5", None)


def test_bytes_that_the_code_page_lacks_are_refused():
    with pytest.raises(InputError, match=r"t\.csv, line 2: the byte 0x81"):
        decode("a;b\n0.5;trüb".encode("cp850"), "t.csv")
    with pytest.raises(InputError, match="'cyrilic' is no encoding"):
        decode(b"\xc8", "t.csv", "cyrilic")
