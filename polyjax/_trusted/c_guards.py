"""The first lines of `controller.c`, which refuse a build that the proof does not cover."""

from .formats import Format

AVR_BYTES = 60 * 1024  # of tables: an AVR reads them from the first 64 kB, which hold its vectors and Arduino's too
AVR = """
#ifdef __AVR__
#error "An AVR reads tables only from the first 64 kB of its flash, and those of this law do not fit there."
#endif
"""
_FAST_MATH = """#include "controller.h"

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) || __FINITE_MATH_ONLY__ + 0
#error "The proof needs IEEE 754 arithmetic: build this file without -ffast-math and -ffinite-math-only."
#endif
"""
_WIDE = """#if defined(__DBL_MANT_DIG__) && __DBL_MANT_DIG__ != 53
#error "The proof needs a double of 64 bits."
#endif
"""
_PARTS_OF_FAST_MATH = """#if defined(__RECIPROCAL_MATH__)
#error "The proof needs IEEE 754 arithmetic: build this file with -fno-fast-math."
#endif

/* Clang has no macro for -fno-honor-nans and its like, so this asks its optimiser what it takes for granted. */
#ifdef __clang__
#define @NAME_REFUSED __attribute__((error("The proof needs IEEE 754 arithmetic: build with -fno-fast-math.")))
#pragma clang diagnostic push
#if __has_warning("-Wnan-infinity-disabled")
#pragma clang diagnostic error "-Wnan-infinity-disabled"
#endif
@NAME_REFUSED void @name_needs_ieee_754(void);
static __attribute__((used)) void @name_probe_754(float a)
{
    const int is_nan = __builtin_isnan(a), is_infinite = __builtin_isinf(a);
    const float one = (a + 1) - a;
    const union { float value[2]; __INT32_TYPE__ bits[2]; } third = {{a / 3, a * 0x1.555556p-2f}};
    if (__builtin_constant_p(is_nan) || __builtin_constant_p(is_infinite) || __builtin_constant_p(one)
        || __builtin_constant_p(third.bits[0] == third.bits[1])) @name_needs_ieee_754();
}
#pragma clang diagnostic pop
#endif
"""
_FLASH = """
/* An AVR would copy the tables into its RAM. Only GNU's dialects of C, such as -std=gnu11, can keep them in flash. */
#if defined(__AVR__) && defined(__FLASH) && !defined(__STRICT_ANSI__) && !defined(__cplusplus)
#define @NAME_FLASH __flash
#else
#define @NAME_FLASH
#endif
"""


def arithmetic(prefix: str, dtype: str, written: Format) -> str:
    parts = [_FAST_MATH]
    if dtype == "float64":
        parts.append(_WIDE)
    if written.probes_the_build:
        parts.append(_PARTS_OF_FAST_MATH)
    return _named("".join(parts), prefix)


def flash(prefix: str) -> str:
    """It changes only where the tables lie."""
    return _named(_FLASH, prefix)


def _named(text: str, prefix: str) -> str:
    return text.replace("@name", prefix).replace("@NAME", prefix.upper())
