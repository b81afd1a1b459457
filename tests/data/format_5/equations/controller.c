/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 3a28d771942c5853e687e6f877b20be29d6bdfc90643ad5b823e05567c8c8fd9 */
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

static const CONTROLLER_FLASH float controller_set_pairs[16] = {
    0x1.000028p+0f, 0x0p+0f, 0x0p+0f, 0x1.55558ap-2f,
    0x1.06bdb4p+0f, 0x1.5e5478p-4f, 0x1.097514p+0f, 0x1.4b722p-3f,
    0x1.0bc536p+0f, 0x1.b87634p-2f, 0x1.0ba216p+0f, 0x1.ca91f2p-2f,
    0x1.00258ep+0f, 0x1.d7ae1ep-2f, 0x1.eb3d22p-1f, 0x1.dddb2cp-2f,
};

static float controller_level(const float z[])
{
    /* The largest of the set's rows. A table of pairs holds one row of each. */
    float level = 0;
    for (int i = 0; i < 8; ++i) {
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
    w[0] = -0x1.1b20e8p+3f * z[0] + -0x1.1395aap+2f * z[1]; /* -8.84777, -4.30601 */

    /* The input, within its limits. It rests unless the state is sane. */
    w[0] = sane ? w[0] : 0;
    w[0] = w[0] < -0x1.4p+2f ? -0x1.4p+2f : w[0]; /* -5 */
    w[0] = w[0] > 0x1.4p+2f ? 0x1.4p+2f : w[0]; /* 5 */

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
