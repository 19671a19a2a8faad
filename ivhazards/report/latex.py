"""Plain text as LaTeX that pdflatex compiles with no packages."""

from __future__ import annotations

import unicodedata

_GREEK = (
    "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu µmu νnu ξxi "
    "πpi ρrho σsigma ςvarsigma τtau υupsilon φphi χchi ψpsi ωomega ΓGamma ΔDelta ∆Delta ΘTheta "
    "ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
_RELATIONS = (
    "≥geq ⩾geq ≧geq ≤leq ⩽leq ≦leq ≠neq ≈approx ∼sim ±pm ×times ÷div ·cdot ∞infty √surd "
    "→rightarrow ←leftarrow ↑uparrow ↓downarrow ∈in"
)
_MATH = {entry[0]: "\\" + entry[1:] for entry in f"{_GREEK} {_RELATIONS}".split()}
_MATH |= {"−": "-", "°": r"^\circ", "′": "'"}
_MATH |= {sign: f"^{{{plain}}}" for sign, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)}
_MATH |= {sign: f"_{digit}" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_SIGNS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "ο": "o",
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: rf"\ensuremath{{{command}}}" for sign, command in _MATH.items()},
}
# The combining accents that LaTeX's default font encoding has, and the letters that need T1.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_SIGNS |= {sign: rf"{{\fontencoding{{T1}}\selectfont {sign}}}" for sign in "ąĄęĘįĮųŲðÐđĐþÞŋŊ«»„‚"}


def _character(character: str) -> str:
    parts = unicodedata.normalize("NFD", character)
    letter, marks = parts[0], parts[1:]
    if not (marks and letter.isascii() and set(marks) <= _ACCENTS.keys()):
        return _SIGNS.get(character, character)
    for mark in marks:
        letter = f"\\{_ACCENTS[mark]}{{{letter}}}"
    return letter


def escape(text: str) -> str:
    r"""Other scripts, such as Cyrillic or Chinese, are left for XeLaTeX or LuaLaTeX to set.

    >>> print(escape("≥5% é"))
    \ensuremath{\geq}5\% \'{e}
    """
    return "".join(map(_character, unicodedata.normalize("NFC", text)))
