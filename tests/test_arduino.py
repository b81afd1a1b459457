"""The exported code and `export --arduino` on an emulated Uno."""

import re
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, compiled, stable_pair

import polyjax
from polyjax._cli.main import main
from polyjax._deliver.arduino import library_files
from polyjax._deliver.interface import Interface, Signal
from polyjax._errors import InputWarning

avr = runpy.run_path(str(ROOT / "scripts/avr.py"))
CORE = Path("/usr/share/arduino/hardware/arduino/avr")
emulated = pytest.mark.skipif(not all(map(shutil.which, ("avr-gcc", "simavr"))), reason="needs gcc-avr and simavr")


@emulated
def test_tables_larger_than_the_ram_stay_in_flash(tmp_path):
    angles = np.arange(600) * np.pi / 300
    problem = stable_pair().replace({"set.F": (np.c_[np.cos(angles), np.sin(angles)] / 4).tolist()})
    layers = [(np.eye(2), None), ([[-0.25, 0.0625], [0, -0.25]], None)]
    folder = polyjax.certify(problem, layers).save(tmp_path / "out")
    assert sum(map(int, re.findall(r"\[(\d+)\] = \{", (folder / "controller.c").read_text()))) * 4 > 2048
    x = np.vstack([np.random.default_rng(0).normal(size=(6, 2)) * 3, [[np.nan, 1], [1, -np.inf], [3e38, 1e-42]]])
    found, (u, inside) = avr["run"](folder, x, x[:, :0], tmp_path), compiled(folder, tmp_path, "-ffp-contract=off")(x)
    assert found.ram < 256 and (found.u == u).all() and (found.covered == inside).all() and 0 < inside.sum() < 6


@emulated
def test_a_governed_law_gives_the_same_bits_as_on_the_host(combined, tmp_path):
    x = np.r_[np.linspace(299, 302, 8), np.nan, np.inf, 300, 300][:, None]
    r = np.array([305, 305, np.nan, 0, -np.inf, 301] * 2)[:, None]
    found, (start, update) = avr["run"](combined, x, r, tmp_path), compiled(combined, tmp_path, "-ffp-contract=off")
    memory, covered = start(x[:1], 20.3)
    assert found.u.tolist() == [update(memory, [a], [b])[0].tolist() for a, b in zip(x, r)]
    assert covered and found.covered[0] and found.ram < 256


@emulated
@pytest.mark.skipif(not CORE.exists(), reason="needs arduino-core-avr")
@pytest.mark.parametrize("editable", ["combined"], indirect=True)
def test_the_sketch_runs_on_arduinos_core(editable, tmp_path):
    assert main(["export", str(editable), "--arduino"]) == 0
    library, core = editable / "oven_arduino", CORE / "cores/arduino"
    assert (library / "src/controller.c").read_bytes() == (editable / "controller.c").read_bytes()
    assert "includes=oven_law.h\n" in (library / "library.properties").read_text()
    (tmp_path / "sketch.cpp").write_text(
        f'#include <Arduino.h>\n#include <avr/sleep.h>\n#include "{library}/examples/Loop/Loop.ino"\n'
        "int main() { init(); setup(); while (millis() < 900) loop();"
        " Serial.println(10 * running + digitalRead(latePin)); Serial.flush(); cli(); sleep_mode(); }\n"
    )
    parts = ["wiring.c", "wiring_digital.c", "hooks.c", "Print.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp"]
    flags = [*avr["FLAGS"], f"-I{core}", f"-I{CORE}/variants/standard", f"-I{library}/src"]
    for source in (*(core / name for name in parts), tmp_path / "sketch.cpp", library / "src/controller.c"):
        dialect = ["-std=gnu11"] if source.suffix == ".c" else ["-std=gnu++11", "-fno-exceptions"]
        subprocess.run(["avr-gcc", *flags, *dialect, "-c", source], cwd=tmp_path, check=True)
    subprocess.run(["avr-gcc", *flags, *tmp_path.glob("*.o"), "-o", tmp_path / "sketch.elf"], check=True)
    assert re.findall(r"^\d+(?:\.\d+)?", avr["simulated"](tmp_path / "sketch.elf"), re.M) == ["20.3000"] * 2 + ["10"]


def idle_sketch(folder, latency=None):
    """For a law with a sample of 10 ms that is left to the test to write. It needs an interface, and no model."""
    signals = {"x": [Signal("", "", "x", 0.0)], "u": [Signal("", "", "u", 0.0)], "r": []}
    functions = {"step": ("x",), "in_set": ("x",)}
    interface = Interface("controller", "float", 0.01, signals=signals, functions=functions, memory={}, latency=latency)
    (folder / "Loop.ino").write_bytes(library_files(interface, {})["examples/Loop/Loop.ino"])


HOST = """#include <stdio.h>
#include <stdlib.h>
#define F(text) text
enum { OUTPUT, HIGH };
unsigned long now, step;
unsigned long micros() { return now; }
void pinMode(int, int) {}
void digitalWrite(int pin, int) { printf("pin %d", pin); }
struct Port {
  void begin(long) {}
  template <class... T> void print(T...) {}
  template <class... T> void println(T...) {}
} Serial;
#include "Loop.ino"
int main(int, char **words) { step = atol(words[1]); for (setup(); now < 100000; ++now) loop(); }
"""


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
@pytest.mark.parametrize(("latency", "allowed"), [(None, 1000), (0.007, 7000), (0.0002, 200)])
def test_the_sketch_warns_once_of_a_step_that_is_too_long(tmp_path, latency, allowed):
    idle_sketch(tmp_path, latency)
    law = "void controller_step(float *, float *) { now += step; }\nint controller_in_set(float *) { return 1; }\n"
    (tmp_path / "controller.h").write_text(law)
    (tmp_path / "host.cpp").write_text(HOST)
    subprocess.run(["c++", "-I.", "host.cpp", "-o", "host"], cwd=tmp_path, check=True)
    for step in (allowed - 2, allowed + 1, 6600):
        said = subprocess.check_output([tmp_path / "host", str(step)], text=True)
        assert said == ("pin 13" if step > allowed else "")


@emulated
@pytest.mark.skipif(not CORE.exists(), reason="needs arduino-core-avr")
@pytest.mark.parametrize(("size", "runs"), [(21_000, True), (22_000, False)])
def test_on_a_mega_the_sketch_stops_if_other_data_push_the_tables_beyond_64_kb(tmp_path, size, runs):
    idle_sketch(tmp_path)
    (tmp_path / "controller.h").write_text(
        "void controller_step(float *, float *) {}\nint controller_in_set(float *) { return 1; }\n"
    )
    ballast = "".join(f"extern const char {name}[{size}] PROGMEM = {{{k + 1}}};\n" for k, name in enumerate("abc"))
    (tmp_path / "mega.cpp").write_text(
        f"#include <Arduino.h>\n#include <avr/sleep.h>\n{ballast}"
        "void say(char letter) { UCSR0B = _BV(TXEN0); UDR0 = letter; _delay_ms(1); UDR0 = 10; _delay_ms(1); }\n"
        "struct { void begin(long) {} void flush() { cli(); sleep_mode(); }\n"
        "  template <class... T> void print(T...) {} template <class... T> void println(T...) { say('!'); } } port;\n"
        "unsigned long micros() { return 0; }\n"
        "void pinMode(uint8_t, uint8_t) {} void digitalWrite(uint8_t, uint8_t) {}\n"
        "#define Serial port\n#include <Loop.ino>\nint main() { setup(); say('='); port.flush(); }\n"
    )
    flags = ["-mmcu=atmega2560", "-DF_CPU=16000000L", "-Os", "-std=gnu++11", "-I.", f"-I{CORE}/cores/arduino"]
    subprocess.run(["avr-gcc", *flags, f"-I{CORE}/variants/mega", "mega.cpp"], cwd=tmp_path, check=True)
    said = avr["simulated"](tmp_path / "a.out", "atmega2560")
    assert re.findall("^[!=]", said, re.M) == ["=" if runs else "!"]


def test_a_law_in_double_is_not_for_avr(sealed):
    with pytest.warns(InputWarning, match="does not build for an AVR"):
        polyjax.export(sealed, dtype="float64", arduino=True)
