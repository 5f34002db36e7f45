"""Seeded slips of the hand, of an editor and of a disk."""

import io
import re
import zipfile

NUMBERS = [
    *("0", "-1", "1", "2", "0.5", "-0.0", "1e-320", "1e308", "-1e308", "1e999", "1e15", "1e-15"),
    *("99999999999999999999", "9" * 400, "9" * 5000, "4294967296", "100000", ".nan", ".inf", "nan"),
    *("1,5", "1.2.3", "1_000", "0x1f", "٣", "²", "½", "5%", "−3", "1e", "1 000", "<5", ">1e400"),
]
EXTREMES = [
    *("0", "1", "2", "3", "7", "0.5", "1e-9", "1e-15", "1e-300", "1e-320", "-1", "-1e15", "-1e299"),
    *("1000", "100000", "4294967296", "1e15", "99999999999999999999", "1e30", "1e155", "1e299"),
]
WORDS = [
    *("", " ", "null", "true", "~", "x", "yield", "loss", "status", "trial", "notes", "campaign"),
    *("é", "温度", "😀", "\u202e", "\u2028", "\x85", "\x1b[2J", "\ufeff", "a" * 300, "a/" * 3000),
    *("~nobody/bin/python", "..", ".", "/", "c.yaml", "table.csv", "a:b", "f.py:", "=1+1", "'"),
    *("{", "{x}", "{0}", "{x!r}", "{x:9999999999}", "%s", "(", "(?P<a>", "[a-", "a{99999999999}"),
    *("\\", "*", "2024-01-31", "12:30", "#N/A", "failed", "1h", "9" * 30 + "d", "row"),
]
YAML = [
    *("[]", "{}", "[[]]", "[null]", "[{}]", "{a: {}}", "{1: 2}", "[1, '1']", "[true, 1]", "[a, b]"),
    *("&a [*a]", "&b {<<: *b}", "*gone", "!!float x", "!!binary x", "!!str [a]", "{<<: 1}", "? a"),
    *(r'"\0"', r'"data\0501.csv"', r'"\U99999999"', r'"\U00110000"', r'"\ud800"', r'"a\nb"'),
    *("[" * 500, "|", ">9", "---", "%TAG", "{low: 0, high: 1}", "{choices: [1]}", "[0, 1]", "="),
]
OPTIONS = [
    *("log: true", "type: int", "step: 0.3", "step: 1e-9", "or_zero: true", "shared: true"),
    *("shared: column", "measured: true", "default: 1", "default: null", "unit: ''"),
    "ordered: true",
]
SIGNS = [*"+-*/%^(),`<>=≤.[]", "**", "<=", "==", "!=", " and ", "**9e99", "/0", "%0", "(" * 60]
FUNCTIONS = ["log(", "sqrt(-", "exp(exp(", "min(", "count(", "abs(", "solvent", "ligand.price"]

_TOKEN = re.compile(r"""[\w.°%-]+|"[^"\n]*"|\[[^][\n]*]|\{[^{}\n]*}""")
_NUMBER = re.compile(r"(?<![\w.])\d+(\.\d+)?(e-?\d+)?(?![\w.])")
_OPERATOR = re.compile(r"\*\*|[-+*/%^]")
_NAME = re.compile(r"\b[a-z][\w.]*\b(?![(`]| d`)")
_ENTRY = re.compile(r"(?<=[{,]) ?\w+: [^][{},\n]+")
_WORD = re.compile(r"[\w.]+|\S")
_CELL = re.compile(r"[^,\r\n]*(?=[,\r\n])")
_XML_VALUE = re.compile(r"""(?<=>)[^<>]+(?=<)|(?<==")[^"]*(?=")""")


def swap(text, pattern, rng, stock):
    """One match replaced: mostly from the stock, else by another match."""
    found = list(pattern.finditer(text))
    if not found:
        return text
    old = rng.choice(found)
    new = rng.choice(stock) if rng.random() < 0.75 else rng.choice(found)[0]
    return text[: old.start()] + new.replace(r"\g<0>", old[0]) + text[old.end() :]


def shuffle_lines(text, rng):
    lines = text.split("\n")
    first, second = rng.randrange(len(lines)), rng.randrange(len(lines))
    match rng.randrange(4):
        case 0:
            del lines[first]
        case 1:
            lines.insert(first, lines[second])
        case 2:
            lines[first] = rng.choice(["  " + lines[first], lines[first].lstrip()])
        case 3:
            lines[first], lines[second] = lines[second], lines[first]
    return "\n".join(lines)


def spoil_bytes(data, rng):
    start = rng.randrange(len(data) + 1)
    match rng.randrange(4):
        case 0:
            return data[:start]
        case 1:
            return data[:start] + data[start + rng.randint(1, 8) :]
        case 2:
            return data[:start] + rng.randbytes(1) + data[start + 1 :]
    return data[:start] + bytes([rng.choice(b"\"',;:\t\n\r\0{}[]#-&*!|")]) + data[start:]


def _text_file(text, rng, pattern, stock):
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        text = swap(text, pattern, rng, stock) if rng.random() < 0.8 else shuffle_lines(text, rng)
    encoding = rng.choice(["utf-8"] * 17 + ["utf-16", "cp1252", "utf-8-sig"])
    data = text.encode(encoding, errors="replace")
    return spoil_bytes(data, rng) if rng.random() < 0.12 else data


def campaign_file(text, rng):
    """Half keep their shape, with other numbers or options, since a wrong key ends the reading."""
    if rng.random() < 0.5:
        for _ in range(rng.choice([1, 1, 2])):
            if rng.random() < 0.7:
                text = swap(text, _NUMBER, rng, EXTREMES)
            else:
                text = swap(text, _ENTRY, rng, [rf"\g<0>, {option}" for option in OPTIONS])
        return text.encode()
    values = re.compile(rf"(?:{_TOKEN.pattern})(?![\w.°%-]*:)")
    quoted = [f"'{word}'" for word in WORDS]
    stock = rng.choice([NUMBERS, NUMBERS, WORDS, quoted, YAML])
    return _text_file(text, rng, values if rng.random() < 0.8 else _TOKEN, stock)


def formula(text, rng):
    """Two in three stay well-formed, with other numbers, operators or operands."""
    operands = [f"{name}(\\g<0>)" for name in ("log", "sqrt", "exp", "abs", "-", "1/", "0*")]
    in_kind = [(_NUMBER, EXTREMES), (_OPERATOR, [*"+-*/%^"]), (_NAME, [*operands, "a", "ligand"])]
    keeps_shape = rng.random() < 2 / 3
    for _ in range(rng.choice([1, 1, 2, 3])):
        stock = rng.choice([NUMBERS, NUMBERS, SIGNS, SIGNS, FUNCTIONS, WORDS, [f"({text})", text]])
        pattern, stock = rng.choice(in_kind) if keeps_shape else (_WORD, stock)
        text = swap(text, pattern, rng, stock)
    return text


def csv_file(text, rng):
    if rng.random() < 0.1:
        text = text.replace(",", rng.choice([";", "\t", "|", " "]))
    return _text_file(text, rng, _CELL, rng.choice([NUMBERS, EXTREMES, WORDS]))


def workbook(data, rng):
    """A value or a tag in one of its XML parts, a lost part, or the bytes of the archive."""
    if rng.random() < 0.1:
        return spoil_bytes(data, rng)
    with zipfile.ZipFile(io.BytesIO(data)) as source:
        parts = {name: source.read(name).decode() for name in source.namelist()}
    name = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 2 * len(parts)])
    places = ["A1", "XFD1048576", "A0", "A1:XFD9", "B2:A1", "s", "b", "d", "e", "str", "0%"]
    if rng.random() < 0.05:
        del parts[name]
    elif rng.random() < 0.2:
        parts[name] = swap(parts[name], re.compile(r"<(\w+)[^<>]*(/>|>[^<>]*</\1>)"), rng, [""])
    else:
        for _ in range(rng.randint(1, 3)):
            parts[name] = swap(parts[name], _XML_VALUE, rng, rng.choice([NUMBERS, WORDS, places]))
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as target:
        for name, text in parts.items():
            target.writestr(name, text)
    return stream.getvalue()
