/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: f332674336da43e95b04c97e0a3a47a4d02e7406247b62c5c7c8b7fd7b277e9a */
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
    const float step_9 = x[0] * x[0];
    const float step_24 = (step_9 <= 0x1.93e594p+99f ? x[0] : 0x1.333334p-2f) - 0x1.333334p-2f;
        /* 1e+30, 0.3 */
    const float step_27 = 0x1.9a23bep-6f < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : 0x1.9a23bep-6f;
        /* 0.0250329, -1e+15 */
    const float step_29 = step_27 > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_27; /* 1e+15 */
    const float step_30 = 0x1.333334p-2f + 0x1p+0f * step_24; /* 0.3, 1 */
    const float step_32 = step_30 < 0x1p-2f ? 0x1p-2f : step_30; /* 0.25 */
    const float step_34 = step_32 > 0x1.99999ap-1f ? 0x1.99999ap-1f : step_32; /* 0.8 */

    memory->target[0] = 0x1.0cccccp-1f; /* 0.525 */
    memory->source[0] = step_34;
    memory->clock[0] = 0x0p+0f; /* 0 */
    memory->age[0] = 0x0p+0f; /* 0 */
    memory->integral[0] = step_29;
    return x[0] >= 0x1.1eb83cp-2f && x[0] <= 0x1.47ae2ap-2f; /* 0.28, 0.32 */
}

void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS])
{
    const int test_1 = memory->age[0] < 0x1.68p+4f; /* 22.5 */
    const float step_12 = memory->age[0] + 0x1p+0f; /* 1 */
    const float step_14 = step_12 > 0x1.58p+5f ? 0x1.58p+5f : step_12; /* 43 */

    /* A new set point becomes the target once the last move has settled. */
    const float step_20 = r[0] <= 0x1.99999ap-1f || r[0] >= 0x1p-2f ? r[0] : memory->target[0];
        /* 0.8, 0.25 */
    const float step_21 = step_20 < 0x1p-2f ? 0x1p-2f : step_20; /* 0.25 */
    const float asked_22 = step_21 > 0x1.99999ap-1f ? 0x1.99999ap-1f : step_21; /* 0.8 */
    const float step_27 = asked_22 - memory->target[0];
    const float step_28 = step_27 * step_27;
    const int test_16 = memory->clock[0] < 0x1p-1f && memory->age[0] > 0x1.54p+5f && step_28 > 0x0p+0f;
        /* 0.5, 42.5, 0 */
    const float step_33 = memory->age[0] < 0x1p-1f || test_16 ? asked_22 : memory->target[0]; /* 0.5 */
    const float step_34 = test_16 ? memory->target[0] : memory->source[0];
    const float step_35 = test_16 ? 0x1.58p+5f : memory->clock[0]; /* 43 */

    /* The applied set point goes from the source to the target with a trapezoid of speed. */
    const float step_37 = 0x1.7p+4f - memory->age[0]; /* 23 */
    float step_40[2];
    step_40[0] = step_37 - 0x1.cp+3f; /* 14 */
    step_40[1] = step_37 - 0x1.1p+4f; /* 17 */
    float step_41[3];
    step_41[0] = step_37 < 0x0p+0f ? 0x0p+0f : step_37; /* 0 */
    step_41[1] = step_40[0] < 0x0p+0f ? 0x0p+0f : step_40[0]; /* 0 */
    step_41[2] = step_40[1] < 0x0p+0f ? 0x0p+0f : step_40[1]; /* 0 */
    float step_43[3];
    step_43[0] = step_41[0] > 0x1.cp+3f ? 0x1.cp+3f : step_41[0]; /* 14 */
    step_43[1] = step_41[1] > 0x1.8p+1f ? 0x1.8p+1f : step_41[1]; /* 3 */
    step_43[2] = step_41[2] > 0x1.8p+2f ? 0x1.8p+2f : step_41[2]; /* 6 */
    const float step_46 = step_43[1] + step_43[2];
    float step_48[2];
    step_48[0] = step_43[2] > 0x1p+0f ? 0x1p+0f : step_43[2]; /* 1 */
    step_48[1] = step_46 > 0x1p+0f ? 0x1p+0f : step_46; /* 1 */
    float step_49[2];
    step_49[0] = step_43[0] * step_43[0];
    step_49[1] = step_43[2] * step_43[2];
    float step_51[3];
    step_51[0] = 0x1.3b13b2p-4f * step_43[1] + 0x1.3b13b2p-4f * step_43[2] + 0x1.681682p-9f * step_49[0]
        + -0x1.a41a42p-8f * step_49[1]; /* 0.0769231, 0.0769231, 0.00274725, -0.00641026 */
    step_51[1] = -0x1.681682p-9f + 0x1.681682p-8f * step_43[0] + -0x1.a41a42p-7f * step_43[2]
        + 0x1.a41a42p-8f * step_48[0] + 0x1.681682p-9f * step_48[1];
        /* -0.00274725, 0.00549451, -0.0128205, 0.00641026, 0.00274725 */
    step_51[2] = -0x1.681682p-8f + 0x1.a41a42p-7f * step_48[0] + 0x1.681682p-8f * step_48[1];
        /* -0.00549451, 0.0128205, 0.00549451 */
    const float step_53 = step_35 - 0x1.3p+4f; /* 19 */
    const float step_54 = step_35 - 0x1p+0f; /* 1 */
    const float step_55 = step_54 < 0x0p+0f ? 0x0p+0f : step_54; /* 0 */
    const int test_43 = test_1 || step_53 > 0x1p-1f; /* 0.5 */
    float step_60[2];
    step_60[0] = step_53 - 0x1.6p+4f; /* 22 */
    step_60[1] = step_53 - 0x1.7p+4f; /* 23 */
    float step_61[3];
    step_61[0] = step_53 < 0x0p+0f ? 0x0p+0f : step_53; /* 0 */
    step_61[1] = step_60[0] < 0x0p+0f ? 0x0p+0f : step_60[0]; /* 0 */
    step_61[2] = step_60[1] < 0x0p+0f ? 0x0p+0f : step_60[1]; /* 0 */
    float step_63[3];
    step_63[0] = step_61[0] > 0x1.6p+4f ? 0x1.6p+4f : step_61[0]; /* 22 */
    step_63[1] = step_61[1] > 0x1p+0f ? 0x1p+0f : step_61[1]; /* 1 */
    step_63[2] = step_61[2] > 0x1p+0f ? 0x1p+0f : step_61[2]; /* 1 */
    const float step_66 = step_63[1] + step_63[2];
    float step_68[2];
    step_68[0] = step_63[2] > 0x1p+0f ? 0x1p+0f : step_63[2]; /* 1 */
    step_68[1] = step_66 > 0x1p+0f ? 0x1p+0f : step_66; /* 1 */
    float step_69[2];
    step_69[0] = step_63[0] * step_63[0];
    step_69[1] = step_63[2] * step_63[2];
    float step_71[3];
    step_71[0] = 0x1.47ae14p-4f * step_63[1] + 0x1.47ae14p-4f * step_63[2] + 0x1.dca01ep-10f * step_69[0]
        + -0x1.47ae14p-5f * step_69[1]; /* 0.08, 0.08, 0.00181818, -0.04 */
    step_71[1] = -0x1.dca01ep-10f + 0x1.dca01ep-9f * step_63[0] + -0x1.47ae14p-4f * step_63[2]
        + 0x1.47ae14p-5f * step_68[0] + 0x1.dca01ep-10f * step_68[1];
        /* -0.00181818, 0.00363636, -0.08, 0.04, 0.00181818 */
    step_71[2] = -0x1.dca01ep-9f + 0x1.47ae14p-4f * step_68[0] + 0x1.dca01ep-9f * step_68[1];
        /* -0.00363636, 0.08, 0.00363636 */
    const float step_73 = step_33 - step_34;
    const float step_77 = test_43 ? step_33 - step_73 * (test_1 ? step_51[0] : step_71[0]) : step_33;
    const float step_79 = step_73 * (test_1 ? step_51[1] : step_71[1]);
    const float step_81 = step_73 * (test_1 ? step_51[2] : step_71[2]);

    /* The steady state and the gains at this place on the schedule, and what the start's path adds. */
    const float step_86 = (step_77 - 0x1.0cccccp-1f) * 0x1.d1745ep+1f; /* 0.525, 3.63636 */
    const float step_93 = step_86 * 0x1p+1f * step_86 - 0x1p+0f; /* 2, 1 */
    const float step_96 = step_93 * 0x1p+1f; /* 2 */
    float step_102[2];
    step_102[0] = step_96 * step_86 - step_86;
    step_102[1] = step_96 * step_93 - 0x1p+0f; /* 1 */
    float step_105[2];
    step_105[0] = 0x1.0cccccp-1f + 0x1.19999ap-2f * step_86; /* 0.525, 0.275 */
    step_105[1] = 0x1.9f55fcp-2f + 0x1.4eb54p-3f * step_86 + -0x1.73fb2cp-8f * step_93
        + 0x1.5b96acp-11f * step_102[0] + -0x1.b80384p-14f * step_102[1];
        /* 0.405601, 0.163432, -0.00567598, 0.000662973, -0.000104907 */
    float step_106[4];
    step_106[0] = 0x0p+0f * step_86; /* 0 */
    step_106[1] = 0x1.bc6f7ep+1f + -0x1.633aeap-5f * step_86; /* 3.47215, -0.0433631 */
    step_106[2] = 0x0p+0f * step_86; /* 0 */
    step_106[3] = 0x0p+0f * step_86; /* 0 */
    float step_107[2];
    step_107[0] = step_106[0] * step_79 + step_106[2] * step_81;
    step_107[1] = step_106[1] * step_79 + step_106[3] * step_81;
    const float step_109 = test_43 ? step_105[0] + step_107[0] : step_105[0];

    /* The state's deviation from it. Readings that are not numbers are ignored. */
    const float step_110 = x[0] * x[0];
    const float step_115 = step_110 <= 0x1.93e594p+99f ? x[0] - step_109 : 0x0p+0f; /* 1e+30, 0 */

    /* The input: the feed-forward less the feedback, within its limits. */
    float step_118[2];
    step_118[0] = 0x1.dd4bf8p+1f + 0x0p+0f * step_86; /* 3.72888, 0 */
    step_118[1] = 0x1.df5716p-1f + -0x1.69789ap-7f * step_86; /* 0.936211, -0.0110312 */
    const float step_119 = step_118[0] * step_115 + step_118[1] * memory->integral[0];
    const float watch_120 = (test_43 ? step_105[1] + step_107[1] : step_105[1]) - step_119;
    const float step_121 = watch_120 < 0x0p+0f ? 0x0p+0f : watch_120; /* 0 */
    const float step_123 = step_121 > 0x1.333332p+0f ? 0x1.333332p+0f : step_121; /* 1.2 */

    /* The filter takes the input as it was sent, and the integral gives back what the limits cut off. */
    const float step_126 = watch_120 - step_123;
    const float step_127 = 0x1.47a87ep-8f * step_126; /* 0.00499967 */
    const float step_129 = memory->integral[0] + (step_115 + (step_109 - step_77) + step_127);
    const float step_131 = step_129 < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_129; /* -1e+15 */
    const float step_133 = step_131 > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_131; /* 1e+15 */

    memory->target[0] = step_33;
    memory->source[0] = step_34;
    memory->clock[0] = step_55;
    memory->age[0] = step_14;
    memory->integral[0] = step_133;
    u[0] = step_123;
}
