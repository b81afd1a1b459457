"""A result's C on an emulated Arduino Uno: built by avr-gcc as Arduino builds it, and run by simavr.

    python scripts/avr.py DIR ...

It prints a row of the table in docs/board.md for each result folder.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from polyjax._deliver.interface import Interface, interface_of

HERTZ = 16_000_000
FLAGS = ["-mmcu=atmega328p", f"-DF_CPU={HERTZ}L", "-Os", "-flto", "-ffunction-sections", "-Wl,--gc-sections"]
_MAIN = """#include <avr/interrupt.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#include "controller.h"

static const uint32_t cases[][{n} + {count}] PROGMEM = {{{cases}}};
static union {{ uint32_t bits[{n} + {count} + {m}]; float values[{n} + {count} + {m}]; }} io = {{{{0}}}};
{memory}
extern uint8_t __heap_start;

static void put(char letter) {{ loop_until_bit_is_set(UCSR0A, UDRE0); UDR0 = letter; }}
static void say(uint32_t word) {{ for (int k = 28; k >= 0; k -= 4) put('a' + (word >> k & 15)); put('\\n'); }}
static __attribute__((noinline)) int test(void) {{ return {test}; }}
static __attribute__((noinline)) void step(void) {{ {step}; }}

int main(void) {{
    UCSR0A = _BV(U2X0), UCSR0B = _BV(TXEN0), TCCR1B = _BV(CS12);
    for (unsigned k = 0; k < sizeof cases / sizeof *cases; ++k) {{
        memcpy_P(io.bits, cases[k], sizeof *cases);
        {resting}
        volatile uint8_t *top = (uint8_t *)SP, *low;
        for (low = &__heap_start; low < top; ++low) *low = 0xa5;
        const int covered = {always} || !k ? test() : 0;
        TCNT1 = 0;
        step();
        const uint32_t ticks = TCNT1;
        for (low = &__heap_start; *low == 0xa5;) ++low;
        say(covered), say(256 * ticks), say(top - low + {kept});
        for (int j = 0; j < {m}; ++j) say(io.bits[{n} + {count} + j]);
    }}
    cli();
    sleep_enable();
    sleep_cpu();
}}
"""


class Run(NamedTuple):
    """`ram` is the law's data, memory and deepest stack. `cycles` is the most for a step, to within 256."""

    u: np.ndarray
    covered: np.ndarray
    flash: int
    ram: int
    cycles: int


def simulated(image: Path, chip: str = "atmega328p") -> str:
    """What it writes to its serial port, until it sleeps with interrupts off."""
    command = ["simavr", "--mcu", chip, "--freq", str(HERTZ), image]
    said = subprocess.run(command, check=True, capture_output=True, text=True, timeout=300).stderr
    return re.sub(r"\x1b\[\d+m", "", said)


def interface_in(folder: Path) -> Interface:
    return interface_of(json.loads((folder / "certificate.json").read_text()))


def run(folder: Path, x: np.ndarray, r: np.ndarray, scratch: Path) -> Run:
    """One step for each row. A law with memory starts at the first, with the resting input."""
    law = interface_in(folder)
    n, count, m = (len(law.signals[name]) for name in "xru")
    places = {"memory": "&memory", "x": "io.values", "r": f"io.values + {n}", "u": f"io.values + {n + count}"}
    test, step = ("start", "update") if law.has_memory else ("in_set", "step")
    rows = np.hstack([x, r]).astype(np.float32).view(np.uint32).tolist()
    main = _MAIN.format(
        n=n,
        count=count,
        m=m,
        cases=", ".join("{" + ", ".join(map(hex, row)) + "}" for row in rows),
        memory=f"static {law.prefix}_memory memory;" * law.has_memory,
        kept="sizeof memory" if law.has_memory else 0,
        resting=" ".join(f"io.values[{n + count + k}] = {u.resting!r};" for k, u in enumerate(law.signals["u"])),
        always=int(not law.has_memory),
        test=law.call(test, places),
        step=law.call(step, places),
    )
    (scratch / "main.c").write_text(main)
    build = ["avr-gcc", *FLAGS, "-std=gnu11", "-Wall", "-Werror", f"-I{folder}", folder / "controller.c"]
    subprocess.run([*build, scratch / "main.c", "-o", scratch / "main.elf"], check=True)
    roots = [f"-Wl,-u,{law.prefix}_{name}" for name in (test, step)]
    subprocess.run([*build, "-fno-lto", "-nostartfiles", *roots, "-o", scratch / "law.elf"], check=True)
    sizes = subprocess.run(["avr-size", scratch / "law.elf"], check=True, capture_output=True, text=True).stdout
    text, data, zeros = map(int, sizes.splitlines()[1].split()[:3])
    words = re.findall(r"^[a-p]{8}", simulated(scratch / "main.elf"), re.M)
    values = [int(word.translate(str.maketrans("abcdefghijklmnop", "0123456789abcdef")), 16) for word in words]
    table = np.array(values, np.uint32).reshape(len(x), 3 + m)
    u, ram = table[:, 3:].copy().view(np.float32), data + zeros + int(table[:, 2].max())
    return Run(u, table[:, 0] > 0, text + data, ram, int(table[:, 1].max()))


def main() -> None:
    print("| Problem | Flash, bytes | RAM, bytes | Worst step, ms | Sampling time, ms |\n" + "| --- " * 5 + "|")
    for folder in map(Path, sys.argv[1:]):
        law, rng = interface_in(folder), np.random.default_rng(0)
        x, r = (np.array([signal.resting for signal in law.signals[name]]) for name in "xr")
        x = x + rng.normal(size=(20, len(x))) * np.geomspace(1e-3, 1, 20)[:, None]
        with tempfile.TemporaryDirectory() as scratch:
            found = run(folder, x, r + rng.choice([-1e9, 1e9], (20, len(r))), Path(scratch))
        period = f"{1e3 * law.sampling_time:g}" if law.sampling_time else ""
        print(f"| {folder.name} | {found.flash:,} | {found.ram} | {1e3 * found.cycles / HERTZ:.2g} | {period} |")


if __name__ == "__main__":
    main()
