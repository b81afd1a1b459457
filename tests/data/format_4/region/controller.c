/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 1b622d8720256f1f31202040ec4674eb6cd53826e7cfc557de2bec4726c2e4e1 */
#include "controller.h"

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) || __FINITE_MATH_ONLY__ + 0
#error "The proof needs IEEE 754 arithmetic: build this file without -ffast-math and -ffinite-math-only."
#endif
#if defined(__RECIPROCAL_MATH__)
#error "The proof needs IEEE 754 arithmetic: build this file with -fno-fast-math."
#endif

/* Clang has no macro for -fno-honor-nans and its like, so this asks its optimiser what it takes for granted. */
#ifdef __clang__
#define CONTROLLER_REFUSED __attribute__((error("The proof needs IEEE 754 arithmetic: build with -fno-fast-math.")))
#pragma clang diagnostic push
#if __has_warning("-Wnan-infinity-disabled")
#pragma clang diagnostic error "-Wnan-infinity-disabled"
#endif
CONTROLLER_REFUSED void controller_needs_ieee_754(void);
static __attribute__((used)) void controller_probe_754(float a)
{
    const int is_nan = __builtin_isnan(a), is_infinite = __builtin_isinf(a);
    const float one = (a + 1) - a;
    const union { float value[2]; __INT32_TYPE__ bits[2]; } third = {{a / 3, a * 0x1.555556p-2f}};
    if (__builtin_constant_p(is_nan) || __builtin_constant_p(is_infinite) || __builtin_constant_p(one)
        || __builtin_constant_p(third.bits[0] == third.bits[1])) controller_needs_ieee_754();
}
#pragma clang diagnostic pop
#endif

/* An AVR would copy the tables into its RAM. Only GNU's dialects of C, such as -std=gnu11, can keep them in flash. */
#if defined(__AVR__) && defined(__FLASH) && !defined(__STRICT_ANSI__) && !defined(__cplusplus)
#define CONTROLLER_FLASH __flash
#else
#define CONTROLLER_FLASH
#endif

void controller_step(const float x[CONTROLLER_STATES], float u[CONTROLLER_INPUTS])
{
    const float step_1 = x[0] * x[0];
    const float step_5 = step_1 <= 0x1.12a88p+23f ? x[0] : 0x0p+0f; /* 9e+06, 0 */
    const float step_6 = -0x1.8p+0f * step_5; /* -1.5 */
    const float step_8 = step_6 < -0x1p-1f ? -0x1p-1f : step_6; /* -0.5 */
    const float step_10 = step_8 > 0x1p-1f ? 0x1p-1f : step_8; /* 0.5 */

    u[0] = step_10;
}

int controller_in_set(const float x[CONTROLLER_STATES])
{
    const float inside_9 = x[0] >= -0x1.ecp-1f && x[0] <= 0x1.ecp-1f ? 0x1p+0f : 0x0p+0f;
        /* -0.960938, 0.960938, 1, 0 */
    const float step_10 = 0x1p+0f * inside_9; /* 1 */

    return step_10 > 0x0p+0f; /* 0 */
}
