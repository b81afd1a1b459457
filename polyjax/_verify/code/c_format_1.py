"""`controller.c` of format 1. Apart from comments and spaces, a certificate allows only one text."""

import re

import numpy as np

from polyjax._trusted.numbers import Rejected

from .c_tokens import tokens
from .program import Program


def check_source_1(words: list[str], program: Program, p: str, real: str) -> None:
    certificate, faces, dtype = program.certificate, program.loop.faces, program.dtype
    F, m, macro = np.array(certificate["set"]["F"], float), len(program.fixed.resting), p.upper()

    def number(value: float) -> str:
        return re.sub(r"\.?0*p", "p", float(np.array(value).astype(dtype)).hex()) + "f" * (real == "float")

    depth, n = len(program.loop.stored), F.shape[1]
    tables = {
        f"{kind}{k}": np.array(certificate["weights"][f"{kind}{k}"], float) for k in range(depth) for kind in "Wb"
    }
    tables |= {name: np.array(part).astype(float) for name, part in zip(("conditions", "images"), zip(*faces))}
    text = '#include "controller.h"\n'
    for name, array in (tables | {"F": F}).items():
        text += f"static const {real} {p}_{name}[{array.size}] = {{ {', '.join(map(number, array.ravel()))} }};"
    text += f"""static {real} {p}_dot(const {real} *a, const {real} *b, int count, {real} sum)
        {{ int j; for (j = 0; j < count; ++j) sum += a[j] * b[j]; return sum; }}"""
    text += f"static {real} {p}_relu({real} z) {{ return z > 0 ? z : 0; }}" * (depth > 1)
    text += f"void {p}_step(const {real} x[{macro}_STATES], {real} u[{macro}_INPUTS]) {{"
    names = ["x", *(f"h{k}" for k in range(depth - 1)), "v"]
    text += "".join(f"{real} {names[k + 1]}[{len(tables[f'W{k}'])}];" for k in range(depth)) + "int i;"
    for k in range(depth):
        height, width = tables[f"W{k}"].shape
        value = f"{p}_dot({p}_W{k} + {width} * i, {names[k]}, {width}, {p}_b{k}[i])"
        text += (
            f"for (i = 0; i < {height}; ++i) {names[k + 1]}[i] = {value if k == depth - 1 else f'{p}_relu({value})'};"
        )
    for k in range(0 if faces else m):
        value = f"v[{k}]"
        for test, side in (("<", program.fixed.lower[k]), (">", program.fixed.upper[k])):
            value = f"v[{k}] {test} {number(side)} ? {number(side)} : {value}" if np.isfinite(side) else value
        text += f"u[{k}] = {value};"
    if faces:
        dot = f"{p}_dot(row, v, {m}, row[{m}])"
        text += f"""{{ const {real} *row = {p}_conditions; {real} least = 0; int face, best = 0;
            for (face = 0; face < {len(faces)}; ++face) {{ {real} worst = 0;
                for (i = 0; i < {len(faces[0][0])}; ++i, row += {m + 1}) {{
                    const {real} excess = {dot}; if (i == 0 || excess > worst) worst = excess; }}
                if (face == 0 || worst < least) {{ least = worst; best = face; }} }}
            row = {p}_images + {m * (m + 1)} * best;
            for (i = 0; i < {m}; ++i, row += {m + 1}) u[i] = {number(certificate["deployed"]["shrink"])} * {dot}; }}"""
    text += f"""}} int {p}_in_set(const {real} x[{macro}_STATES]) {{ int i; for (i = 0; i < {len(F)}; ++i)
        if (!({p}_dot({p}_F + {n} * i, x, {n}, 0) <= THRESHOLD)) return 0; return 1; }}"""
    # The margin is four times what rounding needs, so the threshold's last bit is left to the platform.
    eps = float(np.finfo(dtype).eps)
    top = 1 - 2 * (n + 3) * eps * (np.abs(F) @ certificate["deployed"]["reach"]).max()
    tops = {number(top + shift) for shift in (-eps / 4, 0, eps / 4)}
    before, _, after = text.replace("-0x0p", "0x0p").rpartition("THRESHOLD")
    words = [word for word, following in zip(words, [*words[1:], ""]) if word != "-" or following != number(0)]
    if not any(words == tokens(before + threshold + after) for threshold in tops):
        raise Rejected("it is not the code that format 1 has for this certificate")
