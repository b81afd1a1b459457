/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: b62627cb5d87cfdee9e48a24ce8b26faa63e70a8a9b15a51e1e10eff6a3605f9 */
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
    /* The first estimate of the state. What is not a number counts as the middle of the starts. */
    const float step_11 = x[0] * x[0];
    const float step_15 = (step_11 <= 0x1.93e594p+99f ? x[0] : 0x1.0cccccp-1f) - 0x1.0cccccp-1f;
        /* 1e+30, 0.525 */
    const float step_16 = 0x1.0cccccp-1f + 0x1p+0f * step_15; /* 0.525, 1 */
    const float step_18 = step_16 < 0x1.8f5c28p-3f ? 0x1.8f5c28p-3f : step_16; /* 0.195 */
    const float step_20 = step_18 > 0x1.b5c29p-1f ? 0x1.b5c29p-1f : step_18; /* 0.855 */
    const float step_21 = -0x1.1bd3c2p-4f + 0x1.0d3c78p-3f * step_15; /* -0.0692937, 0.131463 */
    const float step_23 = step_21 < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_21; /* -1e+15 */
    const float step_25 = step_23 > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_23; /* 1e+15 */

    memory->target[0] = 0x1.0cccccp-1f; /* 0.525 */
    memory->source[0] = step_20;
    memory->clock[0] = 0x0p+0f; /* 0 */
    memory->age[0] = 0x0p+0f; /* 0 */
    memory->integral[0] = step_25;
    return x[0] >= 0x1.1eb83cp-2f && x[0] <= 0x1.47ae2ap-2f; /* 0.28, 0.32 */
}

void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS])
{
    const int test_1 = memory->age[0] < 0x1.38p+4f; /* 19.5 */
    const float step_12 = memory->age[0] + 0x1p+0f; /* 1 */
    const float step_14 = step_12 > 0x1.3p+5f ? 0x1.3p+5f : step_12; /* 38 */

    /* A new set point becomes the target once the last move has settled. */
    const float step_20 = r[0] <= 0x1.99999ap-1f || r[0] >= 0x1p-2f ? r[0] : memory->target[0];
        /* 0.8, 0.25 */
    const float step_21 = step_20 < 0x1p-2f ? 0x1p-2f : step_20; /* 0.25 */
    const float asked_22 = step_21 > 0x1.99999ap-1f ? 0x1.99999ap-1f : step_21; /* 0.8 */
    const float step_27 = asked_22 - memory->target[0];
    const float step_28 = step_27 * step_27;
    const int test_16 = memory->clock[0] < 0x1p-1f && memory->age[0] > 0x1.2cp+5f && step_28 > 0x0p+0f;
        /* 0.5, 37.5, 0 */
    const float step_33 = memory->age[0] < 0x1p-1f || test_16 ? asked_22 : memory->target[0]; /* 0.5 */
    const float step_34 = test_16 ? memory->target[0] : memory->source[0];
    const float step_36 = test_16 ? 0x1.58p+5f : memory->clock[0]; /* 43 */

    /* The applied set point goes from the source to the target with a trapezoid of speed. */
    const float step_38 = 0x1.4p+4f - memory->age[0]; /* 20 */
    float step_41[2];
    step_41[0] = step_38 - 0x1.2p+3f; /* 9 */
    step_41[1] = step_38 - 0x1.1p+4f; /* 17 */
    float step_42[3];
    step_42[0] = step_38 < 0x0p+0f ? 0x0p+0f : step_38; /* 0 */
    step_42[1] = step_41[0] < 0x0p+0f ? 0x0p+0f : step_41[0]; /* 0 */
    step_42[2] = step_41[1] < 0x0p+0f ? 0x0p+0f : step_41[1]; /* 0 */
    float step_44[3];
    step_44[0] = step_42[0] > 0x1.2p+3f ? 0x1.2p+3f : step_42[0]; /* 9 */
    step_44[1] = step_42[1] > 0x1p+3f ? 0x1p+3f : step_42[1]; /* 8 */
    step_44[2] = step_42[2] > 0x1.8p+1f ? 0x1.8p+1f : step_42[2]; /* 3 */
    const float step_47 = step_44[1] + step_44[2];
    float step_49[2];
    step_49[0] = step_44[2] > 0x1p+0f ? 0x1p+0f : step_44[2]; /* 1 */
    step_49[1] = step_47 > 0x1p+0f ? 0x1p+0f : step_47; /* 1 */
    float step_50[2];
    step_50[0] = step_44[0] * step_44[0];
    step_50[1] = step_44[2] * step_44[2];
    float step_52[2];
    step_52[0] = 0x1.24924ap-4f * step_44[1] + 0x1.24924ap-4f * step_44[2] + 0x1.041042p-8f * step_50[0]
        + -0x1.861862p-7f * step_50[1]; /* 0.0714286, 0.0714286, 0.00396825, -0.0119048 */
    step_52[1] = -0x1.041042p-8f + 0x1.041042p-7f * step_44[0] + -0x1.861862p-6f * step_44[2]
        + 0x1.861862p-7f * step_49[0] + 0x1.041042p-8f * step_49[1];
        /* -0.00396825, 0.00793651, -0.0238095, 0.0119048, 0.00396825 */
    const float step_53 = step_36 - 0x1.4p+4f; /* 20 */
    const float step_54 = step_36 - 0x1p+0f; /* 1 */
    const float step_55 = step_54 < 0x0p+0f ? 0x0p+0f : step_54; /* 0 */
    const int test_43 = test_1 || step_53 > 0x1p-1f; /* 0.5 */
    float step_60[2];
    step_60[0] = step_53 - 0x1.4p+2f; /* 5 */
    step_60[1] = step_53 - 0x1.6p+4f; /* 22 */
    float step_61[3];
    step_61[0] = step_53 < 0x0p+0f ? 0x0p+0f : step_53; /* 0 */
    step_61[1] = step_60[0] < 0x0p+0f ? 0x0p+0f : step_60[0]; /* 0 */
    step_61[2] = step_60[1] < 0x0p+0f ? 0x0p+0f : step_60[1]; /* 0 */
    float step_63[3];
    step_63[0] = step_61[0] > 0x1.4p+2f ? 0x1.4p+2f : step_61[0]; /* 5 */
    step_63[1] = step_61[1] > 0x1.1p+4f ? 0x1.1p+4f : step_61[1]; /* 17 */
    step_63[2] = step_61[2] > 0x1p+0f ? 0x1p+0f : step_61[2]; /* 1 */
    const float step_66 = step_63[1] + step_63[2];
    float step_68[2];
    step_68[0] = step_63[2] > 0x1p+0f ? 0x1p+0f : step_63[2]; /* 1 */
    step_68[1] = step_66 > 0x1p+0f ? 0x1p+0f : step_66; /* 1 */
    float step_69[2];
    step_69[0] = step_63[0] * step_63[0];
    step_69[1] = step_63[2] * step_63[2];
    float step_71[2];
    step_71[0] = 0x1.99999ap-5f * step_63[1] + 0x1.99999ap-5f * step_63[2] + 0x1.47ae14p-8f * step_69[0]
        + -0x1.99999ap-6f * step_69[1]; /* 0.05, 0.05, 0.005, -0.025 */
    step_71[1] = -0x1.47ae14p-8f + 0x1.47ae14p-7f * step_63[0] + -0x1.99999ap-5f * step_63[2]
        + 0x1.99999ap-6f * step_68[0] + 0x1.47ae14p-8f * step_68[1]; /* -0.005, 0.01, -0.05, 0.025, 0.005 */
    const float step_73 = step_33 - step_34;
    const float step_79 = step_73 * (test_1 ? step_52[1] : step_71[1]);
    const float step_84 = (test_43 ? step_33 - step_73 * (test_1 ? step_52[0] : step_71[0])
        : step_33) - 0x1.0cccccp-1f; /* 0.525 */

    /* Readings that are not numbers are ignored: they count as if the plant were at the applied set point. */
    const float step_85 = 0x1p+0f * step_84; /* 1 */
    const float step_86 = x[0] * x[0];
    const int test_73 = step_86 <= 0x1.93e594p+99f; /* 1e+30 */
    const float step_90 = test_73 ? x[0] - 0x1.0cccccp-1f : step_85; /* 0.525 */
    const float step_91 = 0x1p+0f * step_90; /* 1 */
    const float step_93 = test_73 ? step_91 - step_84 : 0x0p+0f; /* 0 */

    /* The input: the integral, the proportional and derivative parts, and the feed-forward. */
    const float step_95 = 0x1.a50b7p-2f + -0x1.b5a06ap+1f * step_90 + 0x1.8f6a2ep+1f * step_84;
        /* 0.411176, -3.41896, 3.12043 */
    const float pid_96 = memory->integral[0] + step_95;
    const float step_98 = 0x1.5508bap+1f * step_79; /* 2.66433 */
    const float watch_100 = test_43 ? pid_96 + step_98 : pid_96;
    const float step_101 = watch_100 < 0x0p+0f ? 0x0p+0f : watch_100; /* 0 */
    const float step_103 = step_101 > 0x1.333332p+0f ? 0x1.333332p+0f : step_101; /* 1.2 */

    /* The integral gives back what the limits cut off. */
    const float step_104 = step_103 - watch_100;
    const float step_106 = -0x1.fcc7ep-1f * step_93 + 0x1.1f2124p-1f * step_104; /* -0.993712, 0.5608 */
    const float step_107 = memory->integral[0] + step_106;
    const float step_109 = step_107 < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_107; /* -1e+15 */
    const float step_111 = step_109 > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_109; /* 1e+15 */

    memory->target[0] = step_33;
    memory->source[0] = step_34;
    memory->clock[0] = step_55;
    memory->age[0] = step_14;
    memory->integral[0] = step_111;
    u[0] = step_103;
}
