/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 7a376ce868ec426dbda9252abe717ef4800a2733df73e1b41b57a88f5b2e52e8 */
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
    float step_1[5];
    step_1[0] = 0x1p+0f * x[0]; /* 1 */
    step_1[1] = -0x1p+0f * x[0]; /* -1 */
    step_1[2] = -0x1p-1f + 0x1p+0f * x[0]; /* -0.5, 1 */
    step_1[3] = 0x1p+0f * x[1]; /* 1 */
    step_1[4] = -0x1p+0f * x[1]; /* -1 */
    float step_3[5];
    step_3[0] = step_1[0] < 0x0p+0f ? 0x0p+0f : step_1[0]; /* 0 */
    step_3[1] = step_1[1] < 0x0p+0f ? 0x0p+0f : step_1[1]; /* 0 */
    step_3[2] = step_1[2] < 0x0p+0f ? 0x0p+0f : step_1[2]; /* 0 */
    step_3[3] = step_1[3] < 0x0p+0f ? 0x0p+0f : step_1[3]; /* 0 */
    step_3[4] = step_1[4] < 0x0p+0f ? 0x0p+0f : step_1[4]; /* 0 */
    const float step_4 = -0x1.8p+2f * step_3[0] + 0x1.8p+2f * step_3[1] + -0x1p+1f * step_3[2]
        + -0x1p+2f * step_3[3] + 0x1p+2f * step_3[4]; /* -6, 6, -2, -4, 4 */
    const float step_6 = step_4 < -0x1.066666p+2f ? -0x1.066666p+2f : step_4; /* -4.1 */
    const float step_8 = step_6 > 0x1.066666p+2f ? 0x1.066666p+2f : step_6; /* 4.1 */

    u[0] = step_8;
}

int controller_in_set(const float x[CONTROLLER_STATES])
{
    return x[0] >= 0x1.9ba5e4p-3f && x[0] <= 0x1.65e352p+0f && (x[1] >= -0x1.32b02p-1f
        && x[1] <= 0x1.322d0ep-1f); /* 0.201, 1.398, -0.599, 0.598 */
}
