/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: d4ed45a480fbc3241c29594f4f30f8303b524323eb0b2c323732ec194ba3d8cc */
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
    /* The first estimate of the state. What is not a number counts as the middle of the starts. */
    const float step_12 = x[0] * x[0];
    const float step_16 = step_12 <= 0x1.93e594p+99f ? x[0] : 0x0p+0f; /* 1e+30, 0 */
    const float step_17 = u[0] * u[0];
    const float step_19 = step_17 <= 0x1.93e594p+99f ? u[0] : 0x0p+0f; /* 1e+30, 0 */
    const float step_21 = step_19 < -0x1.4cccccp+0f ? -0x1.4cccccp+0f : step_19; /* -1.3 */
    const float step_23 = step_21 > 0x1.4cccccp+0f ? 0x1.4cccccp+0f : step_21; /* 1.3 */
    const float step_25 = 0x1.fcbe7ap-1f * step_16; /* 0.993641 */
    const float step_27 = step_25 < -0x1p+0f ? -0x1p+0f : step_25; /* -1 */
    const float step_29 = step_27 > 0x1p+0f ? 0x1p+0f : step_27; /* 1 */

    memory->target[0] = 0x0p+0f; /* 0 */
    memory->source[0] = step_29;
    memory->clock[0] = 0x0p+0f; /* 0 */
    memory->age[0] = 0x0p+0f; /* 0 */
    memory->previous[0] = step_23;
    memory->estimate[0] = step_25;
    memory->queue[0] = step_23;
    memory->integral[0] = 0x0p+0f; /* 0 */
    return x[0] >= -0x1.ba5e52p-5f && x[0] <= 0x1.ba5e52p-5f && (u[0] >= -0x1.1ebcc4p-5f
        && u[0] <= 0x1.1ebcc4p-5f); /* -0.0540001, 0.0540001, -0.0350021, 0.0350021 */
}

void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS])
{
    const int test_0 = memory->age[0] < 0x1p-1f; /* 0.5 */
    const int test_1 = memory->age[0] < 0x1.bp+3f; /* 13.5 */
    const float step_15 = memory->age[0] + 0x1p+0f; /* 1 */
    const float step_17 = step_15 > 0x1.7p+4f ? 0x1.7p+4f : step_15; /* 23 */

    /* A new set point becomes the target once the last move has settled. */
    const float step_22 = r[0] <= 0x1p+0f || r[0] >= -0x1p+0f ? r[0] : memory->target[0]; /* 1, -1 */
    const float step_23 = step_22 < -0x1p+0f ? -0x1p+0f : step_22; /* -1 */
    const float asked_24 = step_23 > 0x1p+0f ? 0x1p+0f : step_23; /* 1 */
    const float step_29 = asked_24 - memory->target[0];
    const float step_30 = step_29 * step_29;
    const int test_16 = memory->clock[0] < 0x1p-1f && memory->age[0] > 0x1.68p+4f && step_30 > 0x0p+0f;
        /* 0.5, 22.5, 0 */
    const float step_35 = test_0 || test_16 ? asked_24 : memory->target[0];
    const float step_36 = test_16 ? memory->target[0] : memory->source[0];
    const float step_38 = test_16 ? 0x1.3p+4f : memory->clock[0]; /* 19 */

    /* The applied set point goes from the source to the target with a trapezoid of speed. */
    const float step_44 = step_38 - 0x1.4p+2f; /* 5 */
    const float step_45 = step_38 - 0x1p+0f; /* 1 */
    const float step_46 = step_45 < 0x0p+0f ? 0x0p+0f : step_45; /* 0 */
    const int test_26 = test_1 || step_44 > 0x1p-1f; /* 0.5 */
    const float step_49 = test_1 ? 0x1.cp+3f - memory->age[0] : step_44; /* 14 */
    float step_51[2];
    step_51[0] = step_49 - 0x1.8p+1f; /* 3 */
    step_51[1] = step_49 - 0x1.6p+3f; /* 11 */
    float step_52[3];
    step_52[0] = step_49 < 0x0p+0f ? 0x0p+0f : step_49; /* 0 */
    step_52[1] = step_51[0] < 0x0p+0f ? 0x0p+0f : step_51[0]; /* 0 */
    step_52[2] = step_51[1] < 0x0p+0f ? 0x0p+0f : step_51[1]; /* 0 */
    float step_53[3];
    step_53[0] = step_52[0] > 0x1.8p+1f ? 0x1.8p+1f : step_52[0]; /* 3 */
    step_53[1] = step_52[1] > 0x1p+3f ? 0x1p+3f : step_52[1]; /* 8 */
    step_53[2] = step_52[2] > 0x1.8p+1f ? 0x1.8p+1f : step_52[2]; /* 3 */
    const float step_56 = step_53[1] + step_53[2];
    float step_58[2];
    step_58[0] = step_53[2] > 0x1p+0f ? 0x1p+0f : step_53[2]; /* 1 */
    step_58[1] = step_56 > 0x1p+0f ? 0x1p+0f : step_56; /* 1 */
    float step_59[2];
    step_59[0] = step_53[0] * step_53[0];
    step_59[1] = step_53[2] * step_53[2];
    float step_61[2];
    step_61[0] = 0x1.745d18p-4f * step_53[1] + 0x1.745d18p-4f * step_53[2] + 0x1.f07c2p-7f * step_59[0]
        + -0x1.f07c2p-7f * step_59[1]; /* 0.0909091, 0.0909091, 0.0151515, -0.0151515 */
    step_61[1] = -0x1.f07c2p-7f + 0x1.f07c2p-6f * step_53[0] + -0x1.f07c2p-6f * step_53[2]
        + 0x1.f07c2p-7f * step_58[0] + 0x1.f07c2p-7f * step_58[1];
        /* -0.0151515, 0.030303, -0.030303, 0.0151515, 0.0151515 */
    const float step_62 = step_35 - step_36;
    const float step_66 = test_26 ? step_35 - step_62 * step_61[0] : step_35;
    const float step_68 = step_62 * step_61[1];

    /* The steady state and the gains at this place on the schedule, and what the start's path adds. */
    const float step_72 = step_66 * 0x1p+0f; /* 1 */
    const float step_79 = step_72 * 0x1p+1f * step_72 - 0x1p+0f; /* 2, 1 */
    const float step_82 = step_79 * 0x1p+1f; /* 2 */
    float step_88[2];
    step_88[0] = step_82 * step_72 - step_72;
    step_88[1] = step_82 * step_79 - 0x1p+0f; /* 1 */
    float step_91[2];
    step_91[0] = 0x1p+0f * step_72; /* 1 */
    step_91[1] = 0x1.6c89f2p-1f * step_72 + 0x1.006bc4p-8f * step_88[0]; /* 0.71199, 0.00391267 */
    float step_92[2];
    step_92[0] = 0x0p+0f * step_68; /* 0 */
    step_92[1] = 0x1.f10c4cp+0f * step_68; /* 1.94159 */
    float step_94[2];
    step_94[0] = test_26 ? step_91[0] + step_92[0] : step_91[0];
    step_94[1] = test_26 ? step_91[1] + step_92[1] : step_91[1];

    /* The state's deviation from it. Readings that are not numbers are ignored. */
    const float step_95 = x[0] * x[0];
    const int test_69 = step_95 <= 0x1.93e594p+99f; /* 1e+30 */
    const float step_100 = test_0 ? memory->estimate[0] - step_94[0] : memory->estimate[0];
    const float step_103 = test_69 ? x[0] - step_94[0] - step_100 : 0x0p+0f; /* 0 */
    const float step_104 = 0x1.f66b52p-1f * step_103; /* 0.981288 */
    const float step_105 = step_100 + step_104;
    const float step_108 = test_0 ? memory->queue[0] - step_94[1] : memory->queue[0];

    /* The input: the feed-forward less the feedback, within its limits. */
    float step_110[3];
    step_110[0] = 0x1.00ee24p-1f + -0x1.fff69cp-8f * step_79; /* 0.501817, -0.00781194 */
    step_110[1] = -0x1.a07242p-2f + -0x1.6daecep-9f * step_79; /* -0.406686, -0.00278994 */
    step_110[2] = 0x1.ae5accp-3f + 0x0p+0f * step_79; /* 0.210134, 0 */
    const float step_111 = step_110[0] * step_105 + step_110[1] * step_108
        + step_110[2] * memory->integral[0];
    const float watch_112 = step_94[1] - step_111;
    const float watchchange_113 = watch_112 - memory->previous[0];
    const float step_115 = watchchange_113 < -0x1.ffffcp-2f ? -0x1.ffffcp-2f : watchchange_113;
        /* -0.499999 */
    const float step_118 = memory->previous[0] + (step_115 > 0x1.ffffcp-2f ? 0x1.ffffcp-2f : step_115);
        /* 0.499999 */
    const float step_120 = step_118 < -0x1.4cccccp+0f ? -0x1.4cccccp+0f : step_118; /* -1.3 */
    const float step_122 = step_120 > 0x1.4cccccp+0f ? 0x1.4cccccp+0f : step_120; /* 1.3 */

    /* The filter takes the input as it was sent, and the integral gives back what the limits cut off. */
    const float step_123 = step_122 - step_94[1];
    float step_127[2];
    step_127[0] = 0x1.46c9fcp-1f + -0x1.787cd2p-7f * step_79 + 0x1.02f5fp-12f * step_88[1];
        /* 0.63826, -0.0114895, 0.000246964 */
    step_127[1] = 0x1p-1f + 0x0p+0f * step_79; /* 0.5, 0 */
    const float step_128 = step_127[0] * step_105 + step_127[1] * step_123;
    const float step_130 = step_128 < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_128; /* -1e+15 */
    const float step_132 = step_130 > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_130; /* 1e+15 */
    const float step_135 = watch_112 - step_122;
    const float step_136 = 0x1.6d7b1ap+0f * step_135; /* 1.42766 */
    const float step_138 = memory->integral[0] + ((test_69 ? x[0] - step_66 : 0x0p+0f) + step_136); /* 0 */
    const float step_139 = step_138 < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_138; /* -1e+15 */
    const float step_140 = step_139 > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_139; /* 1e+15 */

    memory->target[0] = step_35;
    memory->source[0] = step_36;
    memory->clock[0] = step_46;
    memory->age[0] = step_17;
    memory->previous[0] = step_122;
    memory->estimate[0] = step_132;
    memory->queue[0] = step_123;
    memory->integral[0] = step_140;
    u[0] = step_122;
}
