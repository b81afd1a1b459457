"""The law as C99, with no heap and no library. `_verify/rounding.py` bounds the error of exactly this code."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from polyjax._model.network import Limiter, Network
from polyjax._verify.folder import seal


def c_files(certificate: Mapping[str, Any], network: Network, limiter: Limiter, prefix: str) -> dict[str, bytes]:
    source = _Source(certificate, network, limiter, prefix)
    return {"controller.c": source.code().encode(), "controller.h": source.header().encode()}


def _comment(*paragraphs: str) -> str:
    """A comment that no text can close, continue or turn into a trigraph."""
    lines = []
    for paragraph in paragraphs:
        plain = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", re.sub(r"[^ -~]|\\", "_", paragraph))
        lines += [
            *textwrap.wrap(plain, 96, subsequent_indent="  " * plain.startswith("- "), break_long_words=False),
            "",
        ]
    return "/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in lines[:-1]) + " */\n"


class _Source:
    def __init__(self, certificate: Mapping[str, Any], network: Network, limiter: Limiter, prefix: str) -> None:
        self.certificate, self.network, self.limiter, self.prefix = certificate, network, limiter, prefix
        self.deployed = certificate["deployed"]
        self.dtype, self.F = self.deployed["dtype"], np.array(certificate["set"]["F"])
        self.real = "float" if self.dtype == "float32" else "double"
        self.n, self.m = self.F.shape[1], len(limiter.lower)
        self.tables = network.as_arrays()
        if limiter.faces:
            self.tables |= {"conditions": limiter.faces.conditions, "images": limiter.faces.maps}

    def number(self, value: float) -> str:
        """Hexadecimal, which every compiler reads exactly."""
        digits = float(np.array(value).astype(self.dtype)).hex()
        return re.sub(r"\.?0*p", "p", digits) + "f" * (self.real == "float")

    def table(self, name: str, array: np.ndarray) -> str:
        body = textwrap.fill(
            ", ".join(map(self.number, array.ravel())),
            100,
            initial_indent="    ",
            subsequent_indent="    ",
            break_on_hyphens=False,
        )
        return f"static const {self.real} {self.prefix}_{name}[{array.size}] = {{\n{body}\n}};\n"

    def header(self) -> str:
        prefix, real, deployed, problem = self.prefix, self.real, self.deployed, self.certificate["problem"]
        size, macro = np.dtype(self.dtype).itemsize, prefix.upper()
        products = sum(W.size for W in self.network.weights)
        comparisons = sum(self.network.hidden) + int(np.isfinite(self.limiter[:2]).sum())
        if self.limiter.faces:
            count, rows, _ = self.limiter.faces.conditions.shape
            products += (count * rows + self.m + 1) * self.m
            comparisons += count * (rows + 1)
        constants = size * sum(array.size for array in self.tables.values())
        state = (
            "the plant's state, followed by the previous input"
            if problem["input"]["enforce"] == "augment"
            else "the state"
        )
        about = _comment(
            f"Certified controller, written by polyjax for the problem: {problem['name'] or 'unnamed'}",
            "Guarantee. Let S = {x : F x <= 1} and Psi(x) = max(F x). For every x in S and every plant in the hull "
            f"of the vertex models{', with every disturbance in its box' * ('disturbance' in problem)}, the input "
            f"that {prefix}_step computes is within the input limits, and",
            f"Psi(next x) <= {deployed['rate']!r} * max(Psi(x), {deployed['radius']!r}).",
            "So the state stays in S, which is inside the state limits, and converges to that multiple of S. "
            f"This includes rounding the state to {real} and all rounding in this code, which moves each input by "
            f"at most {max(deployed['input_error']) * 1.01:.3g}. Nothing is promised outside S.",
            f"It assumes that {real} is IEEE 754 binary{8 * size}, rounding to nearest. Do not use -ffast-math.",
            *self.certificate["notes"],
            f"Cost of a step: {products} multiply-adds and {comparisons} comparisons, {constants} bytes of constants, "
            f"and {size * (sum(self.network.hidden) + self.m)} bytes of stack for its arrays. The test for the set "
            f"has {size * self.F.size} more bytes of constants.",
            f"Seal: {seal(self.certificate)}",
        )
        return f"""{about}#ifndef {macro}_H
#define {macro}_H

#define {macro}_STATES {self.n}
#define {macro}_INPUTS {self.m}

#ifdef __cplusplus
extern "C" {{
#endif

/* Writes the input for x, {state}, in the units of the problem. */
void {prefix}_step(const {real} x[{macro}_STATES], {real} u[{macro}_INPUTS]);

/* 1 if x is in S. 0 if it is outside, not a number, or within rounding error of the boundary. */
int {prefix}_in_set(const {real} x[{macro}_STATES]);

#ifdef __cplusplus
}}
#endif

#endif
"""

    def code(self) -> str:
        p, real, macro, n, m = self.prefix, self.real, self.prefix.upper(), self.n, self.m
        body, source = [f"{real} h{k}[{width}];" for k, width in enumerate(self.network.hidden)], "x"
        body += [f"{real} v[{m}];", "int i;"]
        for k, W in enumerate(self.network.weights):
            hidden = k < len(self.network.hidden)
            value = f"{p}_dot({p}_W{k} + {W.shape[1]} * i, {source}, {W.shape[1]}, {p}_b{k}[i])"
            source = f"h{k}" if hidden else "v"
            body.append(f"for (i = 0; i < {len(W)}; ++i) {source}[i] = {f'{p}_relu({value})' if hidden else value};")
        body += self._projection() if self.limiter.faces else self._clip()
        # The margin covers rounding F and summing, relative to the largest that the terms can be near S.
        margin = 2 * (n + 3) * np.finfo(self.dtype).eps * (np.abs(self.F) @ self.deployed["reach"]).max()
        relu = f"static {real} {p}_relu({real} z)\n{{\n    return z > 0 ? z : 0;\n}}\n\n" * bool(self.network.hidden)
        tables = "".join(self.table(name, array) for name, array in (self.tables | {"F": self.F}).items())
        statements = "\n".join(f"    {line}" for line in body)
        return f"""/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: {seal(self.certificate)} */
#include "controller.h"

{tables}
static {real} {p}_dot(const {real} *a, const {real} *b, int count, {real} sum)
{{
    int j;
    for (j = 0; j < count; ++j) sum += a[j] * b[j];
    return sum;
}}

{relu}void {p}_step(const {real} x[{macro}_STATES], {real} u[{macro}_INPUTS])
{{
{statements}
}}

int {p}_in_set(const {real} x[{macro}_STATES])
{{
    int i;
    for (i = 0; i < {len(self.F)}; ++i)
        if (!({p}_dot({p}_F + {n} * i, x, {n}, 0) <= {self.number(1 - float(margin))})) return 0;
    return 1;
}}
"""

    def _clip(self) -> list[str]:
        lines = []
        for k, (lower, upper) in enumerate(zip(*self.limiter.rounded_inward(self.dtype))):
            value = f"v[{k}]"
            for comparison, side in (("<", lower), (">", upper)):
                if np.isfinite(side):
                    value = f"v[{k}] {comparison} {self.number(side)} ? {self.number(side)} : {value}"
            lines.append(f"u[{k}] = {value};")
        return lines

    def _projection(self) -> list[str]:
        assert self.limiter.faces is not None
        p, real, m = self.prefix, self.real, self.m
        count, rows, _ = self.limiter.faces.conditions.shape
        return f"""{{
    /* Project onto the input set: take the face whose conditions are violated least. */
    const {real} *row = {p}_conditions;
    {real} least = 0;
    int face, best = 0;
    for (face = 0; face < {count}; ++face) {{
        {real} worst = 0;
        for (i = 0; i < {rows}; ++i, row += {m + 1}) {{
            const {real} excess = {p}_dot(row, v, {m}, row[{m}]);
            if (i == 0 || excess > worst) worst = excess;
        }}
        if (face == 0 || worst < least) {{
            least = worst;
            best = face;
        }}
    }}
    row = {p}_images + {m * (m + 1)} * best;
    for (i = 0; i < {m}; ++i, row += {m + 1})
        u[i] = {self.number(self.deployed["shrink"])} * {p}_dot(row, v, {m}, row[{m}]);
}}""".split("\n")
