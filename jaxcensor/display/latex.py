"""Any text as LaTeX that pdfLaTeX can set, with no package."""

import unicodedata

_SPECIAL = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", **{character: "\\" + character for character in "&%$#_{}"},
    "–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}",
    "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ø": r"\o{}",
    "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "§": r"\S{}", "£": r"\pounds{}",
}  # fmt: skip
_MATH = {
    "≤": r"\le", "≥": r"\ge", "≈": r"\approx", "±": r"\pm", "×": r"\times",
    "÷": r"\div", "·": r"\cdot", "−": "-", "∞": r"\infty", "√": r"\surd", "→": r"\to", "∈": r"\in",
    "∼": r"\sim", "°": r"^\circ", "′": "'", "⁄": "/", "ℓ": r"\ell", "ϵ": r"\epsilon",
    "ε": r"\varepsilon", "ϑ": r"\vartheta", "ϕ": r"\phi", "φ": r"\varphi", "ς": r"\varsigma",
    "λ": r"\lambda", "Λ": r"\Lambda", "ο": "o",
    **{c: "\\" + unicodedata.name(c).split()[-1].lower() for c in "αβγδζηθικμνξπρστυχψω"},
    **{c: "\\" + unicodedata.name(c).split()[-1].title() for c in "ΓΔΘΞΠΣΥΦΨΩ"},
    **{c: rf"\mathrm {latin}" for c, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)},
}  # fmt: skip
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)


def escaped(text: str) -> str:
    """Return LaTeX that shows `text`. What pdfLaTeX has no glyph for appears as in [U+4E2D]."""
    letters: list[str] = []
    for character in unicodedata.normalize("NFD", text):
        if character in _ACCENTS and letters:
            letters[-1] = f"\\{_ACCENTS[character]}{{{letters[-1]}}}"
        elif character == "\u0338" and letters:  # the stroke of ≠
            letters[-1] = rf"\ensuremath{{\not\mathrel{{\mbox{{{letters[-1]}}}}}}}"
        else:
            letters.append(_letter(character))
    return "".join(letters)


def _letter(character: str) -> str:
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    if character in _MATH:
        return rf"\ensuremath{{{_MATH[character]}}}"
    if (plain := unicodedata.normalize("NFKD", character)) != character:
        form = unicodedata.decomposition(character).split()[0]
        command = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}.get(form, "")
        return f"{command}{{{escaped(plain)}}}"
    # XeLaTeX and LuaLaTeX, which define \Umathchar, read any character.
    return rf"\ifdefined\Umathchar {character}\else{{[U+{ord(character):04X}]}}\fi{{}}"
