/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 0371e02e8c796984a3a7966f878da94f612f4941be658d22582fbf02cd99f19f */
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

static const CONTROLLER_FLASH float controller_set_pairs[12] = {
    0x1.000028p-1f, 0x0p+0f, 0x0p+0f, 0x1.000028p-1f,
    0x1.eaa028p-2f, 0x1.eaa028p-3f, 0x1.a6aeeep-2f, 0x1.a6aeeep-2f,
    0x1.55224ep-2f, 0x1.ffb376p-2f, 0x1.066abep-2f, 0x1.0d0358p-1f,
};

static float controller_level(const float z[])
{
    /* The largest of the set's rows. A table of pairs holds one row of each. */
    float level = 0;
    for (int i = 0; i < 6; ++i) {
        float a = controller_set_pairs[2 * i + 0] * z[0] + controller_set_pairs[2 * i + 1] * z[1];
        float e = a < -a ? -a : a;
        level = level < e ? e : level;
    }
    return level;
}

void controller_step(const float x[CONTROLLER_STATES], float u[CONTROLLER_INPUTS])
{
    /* Deviations from the operating point. They are sane if they are numbers, and too small to overflow. */
    float z[2];
    z[0] = x[0];
    z[1] = x[1];
    const int sane = z[0] * z[0] + z[1] * z[1] <= 0x1p+100f; /* 1.26765e+30 */

    /* The network. */
    float w[1];
    w[0] = -0x1.72fdecp-2f * z[0] + -0x1.d9a9b8p-1f * z[1]; /* -0.362297, -0.925123 */

    /* The input, within its limits. It rests unless the state is sane. */
    w[0] = sane ? w[0] : 0;
    w[0] = w[0] < -0x1p+0f ? -0x1p+0f : w[0]; /* -1 */
    w[0] = w[0] > 0x1p+0f ? 0x1p+0f : w[0]; /* 1 */

    u[0] = w[0];
}

int controller_in_set(const float x[CONTROLLER_STATES])
{
    /* Deviations from the operating point. They are sane if they are numbers, and too small to overflow. */
    float z[2];
    z[0] = x[0];
    z[1] = x[1];
    const int sane = z[0] * z[0] + z[1] * z[1] <= 0x1p+100f; /* 1.26765e+30 */
    return sane && controller_level(z) <= 0x1p+0f; /* 1 */
}
