/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 3cfca56e65f8402b553866c5b1ab2d8819261a641dafee800c768353b9ca0f58 */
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

int controller_start(controller_memory *memory, const float x[CONTROLLER_STATES], const float u[CONTROLLER_INPUTS])
{
    (void)u;
    /* It must also lie in the invariant set. */
    float levels_14[6];
    levels_14[0] = 0x1.f15fa2p-3f * x[0] + 0x1.bd390cp-4f * x[1]; /* 0.242858, 0.108697 */
    levels_14[1] = -0x1.f15fa2p-3f * x[0] + -0x1.bd390cp-4f * x[1]; /* -0.242858, -0.108697 */
    levels_14[2] = 0x1.dde2ccp-3f * x[0] + 0x1.e6377ap-4f * x[1]; /* 0.233343, 0.118705 */
    levels_14[3] = -0x1.dde2ccp-3f * x[0] + -0x1.e6377ap-4f * x[1]; /* -0.233343, -0.118705 */
    levels_14[4] = -0x1.0f95a6p-2f * x[0] + 0x1.e6377ap-4f * x[1]; /* -0.265219, 0.118705 */
    levels_14[5] = 0x1.0f95a6p-2f * x[0] + -0x1.e6377ap-4f * x[1]; /* 0.265219, -0.118705 */
    float step_17[3];
    step_17[0] = levels_14[0] < levels_14[3] ? levels_14[3] : levels_14[0];
    step_17[1] = levels_14[1] < levels_14[4] ? levels_14[4] : levels_14[1];
    step_17[2] = levels_14[2] < levels_14[5] ? levels_14[5] : levels_14[2];
    const float step_20 = step_17[0] < step_17[1] ? step_17[1] : step_17[0];
    const int test_19 = x[0] >= -0x1.f998b8p+1f && x[0] <= 0x1.f998b8p+1f && (x[1] >= -0x1.0dfaf6p+3f
        && x[1] <= 0x1.0dfaf6p+3f) && (step_20 < step_17[2] ? step_17[2] : step_20) <= 0x1p+0f;
        /* -3.94997, 3.94997, -8.43688, 8.43688, 1 */

    memory->age[0] = 0x0p+0f; /* 0 */
    memory->constants[0] = 0x0p+0f; /* 0 */
    return test_19;
}

void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS])
{
    (void)r;
    /* The deviations of the signals. Readings that are not numbers count as none. */
    const float step_4 = x[0] * x[0] + x[1] * x[1];
    const int test_1 = step_4 <= 0x1.93e594p+99f; /* 1e+30 */
    float step_8[2];
    step_8[0] = test_1 ? x[0] : 0x0p+0f; /* 0 */
    step_8[1] = test_1 ? x[1] : 0x0p+0f; /* 0 */

    /* A measured constant is clamped to its range. One that is not a number keeps the last. */
    const float step_17 = x[2] <= 0x1.0cccdep+1f || x[2] >= -0x1.0cccdep+1f ? x[2] : memory->constants[0];
        /* 2.1, -2.1 */
    const float step_18 = step_17 < -0x1.0cccdep+1f ? -0x1.0cccdep+1f : step_17; /* -2.1 */
    const float step_19 = step_18 > 0x1.0cccdep+1f ? 0x1.0cccdep+1f : step_18; /* 2.1 */

    /* The gain is a polynomial in the measured constants. */
    const float step_21 = step_19 * 0x1.e79e7ap-2f; /* 0.47619 */
    const float step_22 = step_21 * step_21;
    const float step_23 = step_22 * step_21;
    const float step_24 = step_23 * step_21;
    float step_26[3];
    step_26[0] = 0x1.974e36p-9f + -0x1.777e36p+0f * step_21 + 0x1.dc4d0ap-8f * step_22
        + 0x1.c5bd8p-4f * step_23 + 0x1.c7a432p-8f * step_24;
        /* 0.00310749, -1.46677, 0.00726778, 0.110776, 0.00695254 */
    step_26[1] = -0x1.69386p-1f + 0x1.f95b38p-9f * step_21 + 0x1.24973ap-3f * step_22
        + -0x1.061f2ep-8f * step_23 + -0x1.28c758p-4f * step_24;
        /* -0.705508, 0.00385556, 0.142867, -0.00399966, -0.0724557 */
    step_26[2] = 0x0p+0f * step_21; /* 0 */
    const float watchinput_27 = step_26[0] * step_8[0] + step_26[1] * step_8[1] + step_26[2] * 0x1p+0f;
        /* 1 */

    /* The input, within its limits. */
    const float step_29 = watchinput_27 < -0x1.4p+2f ? -0x1.4p+2f : watchinput_27; /* -5 */
    const float step_31 = step_29 > 0x1.4p+2f ? 0x1.4p+2f : step_29; /* 5 */

    memory->constants[0] = step_19;
    u[0] = step_31;
}
