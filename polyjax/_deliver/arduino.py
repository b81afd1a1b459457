"""An Arduino library around the verified C, with an example sketch."""

import warnings
from collections.abc import Mapping

from polyjax._deliver.interface import Interface, for_comment
from polyjax._deliver.timing import allowed_lag, covered_lag
from polyjax._errors import InputWarning

_MICROS_WRAP = 2**32 / 1e6  # seconds until the counter of microseconds starts again
# controller.c refuses tables that are too large on their own. Only the linker knows what else lies before them.
_FLASH_CHECK = """#if defined(__AVR__) && FLASHEND > 0xFFFF
  /* Tables are read from the first 64 kB of flash. Those of the whole program end at this symbol. */
  extern const char __ctors_start;
  if (pgm_get_far_address(__ctors_start) > 0x10000) {
    digitalWrite(latePin, HIGH);
    Serial.println(F("The tables in flash exceed 64 kB, so the law could misread its own."));
    for (;;) Serial.flush();
  }
#endif
"""


def library_files(interface: Interface, code: Mapping[str, bytes]) -> dict[str, bytes]:
    """By their paths in the library's folder. `code` has `controller.c` and `controller.h`, which go in unchanged."""
    if interface.real == "double":
        warnings.warn(
            "this law needs a double of 64 bits, so the library does not build for an AVR board such as the Uno; "
            "that needs a law in float32, which export --dtype float32 tries to prove",
            InputWarning,
            stacklevel=2,
        )
    prefix, files = interface.prefix, dict[str, str]()
    header = "controller.h" if prefix.lower() == "controller" else f"{prefix}_law.h"
    if header not in code:  # Arduino finds a library by the name of a header
        files[f"src/{header}"] = '#include "controller.h"\n'
    files["examples/Loop/Loop.ino"] = _sketch(interface, header)
    files["library.properties"] = f"""name={prefix}
version=1.0.0
author=polyjax
maintainer=polyjax
sentence=A certified control law.
paragraph=Its guarantee and assumptions stand at the top of controller.h.
category=Device Control
url=
architectures=*
includes={header}
"""
    return {name: text.encode() for name, text in files.items()} | {f"src/{name}": data for name, data in code.items()}


def _sketch(interface: Interface, header: str) -> str:
    real, signals, seconds = interface.real, interface.signals, interface.sampling_time or 1.0
    clock, scale = ("micros", 1e6) if 4 * seconds < _MICROS_WRAP else ("millis", 1e3)
    places = {"memory": "&memory", "x": "x", "u": "u", "r": "r" if signals["r"] else "NULL", "wanted": "wanted"}
    test, step = ("start", "update") if interface.has_memory else ("in_set", "step")

    def assignments(array: str) -> str:
        return "".join(
            f"  {array}[{k}] = {signal.resting:.9g}; /* {for_comment(signal.title)} */\n"
            for k, signal in enumerate(signals[array])
        )

    declared = "".join(f"{real} {name}[{len(entries)}];\n" for name, entries in signals.items() if entries)
    if interface.has_memory:
        declared += f"{interface.prefix}_memory memory;\n"
    set_points = ""
    read = "  readSensors();\n"
    if signals["r"]:
        set_points = (
            f"\n/* Replace these numbers by the set points. */\nvoid readSetPoints() {{\n{assignments('r')}}}\n"
        )
        read += "  readSetPoints();\n"
    unknown = "" if interface.sampling_time else " /* The problem has no sampling time: set yours. */"
    own = ""
    if "filter" in interface.functions:
        own = f" /* Or, with your own input: {interface.call('filter', places)} */"
    return f"""/* Runs the certified law once each sampling time. controller.h states the guarantee.
   All values are absolute, in the units of the problem. */
#include <{header}>

const unsigned long period = {round(seconds * scale)}; /* in {clock}() */{unknown}
/* {covered_lag(interface)}
   A step that takes longer than this, from its instant to the end of applyInputs, gets a warning. */
const unsigned long allowed = period * {allowed_lag(interface):.9g};
const int latePin = 13; /* an Uno's LED */

{declared}bool running = false, late = false;
unsigned long last;

/* Replace these numbers by your readings. */
void readSensors() {{
{assignments("x")}}}
{set_points}
/* Replace this by what drives your actuators. */
void applyInputs() {{
  for (int k = 0; k < {len(signals["u"])}; ++k) {{
    Serial.print(u[k], 4);
    Serial.print(' ');
  }}
  Serial.println();
}}

void setup() {{
  Serial.begin(115200);
  pinMode(latePin, OUTPUT);
{_FLASH_CHECK}  /* The input until the law takes over. */
{assignments("u")}  last = {clock}();
}}

void loop() {{
  if ({clock}() - last < period) return;
  last += period;
{read}
  /* Hand over only at a state that the proof covers. */
  if (!running) running = {interface.call(test, places)};
  if (running) {interface.call(step, places)};{own}
  applyInputs();

  const unsigned long taken = {clock}() - last;
  if (running && !late && taken > allowed) {{
    late = true;
    digitalWrite(latePin, HIGH); /* for good */
    Serial.print(F("Too late for the proof, in {clock}: "));
    Serial.println(taken);
  }}
}}
"""
