/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 2d8dd0cec480748c4c60eee0b42733e981b7d44fc93798965851d3e50f164fa1 */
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
    const float step_13 = u[0] * u[0];
    const float step_15 = step_13 <= 0x1.93e594p+99f ? u[0] : 0x0p+0f; /* 1e+30, 0 */
    const float step_16 = step_15 < 0x0p+0f ? 0x0p+0f : step_15; /* 0 */
    const float step_18 = step_16 > 0x1.333332p+0f ? 0x1.333332p+0f : step_16; /* 1.2 */
    const float step_21 = -0x1.c19a3p-4f < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : -0x1.c19a3p-4f;
        /* -0.109766, -1e+15 */
    const float step_23 = step_21 > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_21; /* 1e+15 */
    const float step_26 = 0x0p+0f > 0x1.99999ap-1f ? 0x1.99999ap-1f : 0x0p+0f; /* 0, 0.8 */

    memory->target[0] = 0x1.bd70a4p-2f; /* 0.435 */
    memory->source[0] = step_26;
    memory->clock[0] = 0x0p+0f; /* 0 */
    memory->age[0] = 0x0p+0f; /* 0 */
    memory->previous[0] = step_18;
    memory->estimate[0] = 0x0p+0f; /* 0 */
    memory->queue[0] = step_18;
    memory->integral[0] = step_23;
    return x[0] >= -0x1.0624eep-8f && x[0] <= 0x1.0624eep-8f && (u[0] >= 0x0p+0f && u[0] <= 0x0p+0f);
        /* -0.004, 0.004, 0, 0 */
}

void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS])
{
    const int test_0 = memory->age[0] < 0x1p-1f; /* 0.5 */
    const int test_1 = memory->age[0] < 0x1.68p+4f; /* 22.5 */
    const float step_15 = memory->age[0] + 0x1p+0f; /* 1 */
    const float step_17 = step_15 > 0x1.9p+5f ? 0x1.9p+5f : step_15; /* 50 */

    /* A new set point becomes the target once the last move has settled. */
    const float step_23 = r[0] <= 0x1.99999ap-1f || r[0] >= 0x1.1eb852p-4f ? r[0] : memory->target[0];
        /* 0.8, 0.07 */
    const float step_24 = step_23 < 0x1.1eb852p-4f ? 0x1.1eb852p-4f : step_23; /* 0.07 */
    const float asked_25 = step_24 > 0x1.99999ap-1f ? 0x1.99999ap-1f : step_24; /* 0.8 */
    const float step_30 = asked_25 - memory->target[0];
    const float step_31 = step_30 * step_30;
    const int test_16 = memory->clock[0] < 0x1p-1f && memory->age[0] > 0x1.8cp+5f && step_31 > 0x0p+0f;
        /* 0.5, 49.5, 0 */
    const float step_36 = test_0 || test_16 ? asked_25 : memory->target[0];
    const float step_37 = test_16 ? memory->target[0] : memory->source[0];
    const float step_38 = test_16 ? 0x1.9p+5f : memory->clock[0]; /* 50 */

    /* The applied set point goes from the source to the target with a trapezoid of speed. */
    const float step_40 = 0x1.7p+4f - memory->age[0]; /* 23 */
    float step_43[2];
    step_43[0] = step_40 - 0x1p+0f; /* 1 */
    step_43[1] = step_40 - 0x1.2p+4f; /* 18 */
    float step_44[3];
    step_44[0] = step_40 < 0x0p+0f ? 0x0p+0f : step_40; /* 0 */
    step_44[1] = step_43[0] < 0x0p+0f ? 0x0p+0f : step_43[0]; /* 0 */
    step_44[2] = step_43[1] < 0x0p+0f ? 0x0p+0f : step_43[1]; /* 0 */
    float step_46[3];
    step_46[0] = step_44[0] > 0x1p+0f ? 0x1p+0f : step_44[0]; /* 1 */
    step_46[1] = step_44[1] > 0x1.1p+4f ? 0x1.1p+4f : step_44[1]; /* 17 */
    step_46[2] = step_44[2] > 0x1.4p+2f ? 0x1.4p+2f : step_44[2]; /* 5 */
    const float step_49 = step_46[1] + step_46[2];
    float step_51[2];
    step_51[0] = step_46[2] > 0x1p+0f ? 0x1p+0f : step_46[2]; /* 1 */
    step_51[1] = step_49 > 0x1p+0f ? 0x1p+0f : step_49; /* 1 */
    float step_52[2];
    step_52[0] = step_46[0] * step_46[0];
    step_52[1] = step_46[2] * step_46[2];
    float step_54[3];
    step_54[0] = 0x1.99999ap-5f * step_46[1] + 0x1.99999ap-5f * step_46[2] + 0x1.99999ap-6f * step_52[0]
        + -0x1.47ae14p-8f * step_52[1]; /* 0.05, 0.05, 0.025, -0.005 */
    step_54[1] = -0x1.99999ap-6f + 0x1.99999ap-5f * step_46[0] + -0x1.47ae14p-7f * step_46[2]
        + 0x1.47ae14p-8f * step_51[0] + 0x1.99999ap-6f * step_51[1]; /* -0.025, 0.05, -0.01, 0.005, 0.025 */
    step_54[2] = -0x1.99999ap-5f + 0x1.47ae14p-7f * step_51[0] + 0x1.99999ap-5f * step_51[1];
        /* -0.05, 0.01, 0.05 */
    const float step_56 = step_38 - 0x1.9p+4f; /* 25 */
    const float step_57 = step_38 - 0x1p+0f; /* 1 */
    const float step_58 = step_57 < 0x0p+0f ? 0x0p+0f : step_57; /* 0 */
    const int test_43 = test_1 || step_56 > 0x1p-1f; /* 0.5 */
    float step_63[2];
    step_63[0] = step_56 - 0x1.8p+3f; /* 12 */
    step_63[1] = step_56 - 0x1p+4f; /* 16 */
    float step_64[3];
    step_64[0] = step_56 < 0x0p+0f ? 0x0p+0f : step_56; /* 0 */
    step_64[1] = step_63[0] < 0x0p+0f ? 0x0p+0f : step_63[0]; /* 0 */
    step_64[2] = step_63[1] < 0x0p+0f ? 0x0p+0f : step_63[1]; /* 0 */
    float step_66[3];
    step_66[0] = step_64[0] > 0x1.8p+3f ? 0x1.8p+3f : step_64[0]; /* 12 */
    step_66[1] = step_64[1] > 0x1p+2f ? 0x1p+2f : step_64[1]; /* 4 */
    step_66[2] = step_64[2] > 0x1.2p+3f ? 0x1.2p+3f : step_64[2]; /* 9 */
    const float step_69 = step_66[1] + step_66[2];
    float step_71[2];
    step_71[0] = step_66[2] > 0x1p+0f ? 0x1p+0f : step_66[2]; /* 1 */
    step_71[1] = step_69 > 0x1p+0f ? 0x1p+0f : step_69; /* 1 */
    float step_72[2];
    step_72[0] = step_66[0] * step_66[0];
    step_72[1] = step_66[2] * step_66[2];
    float step_74[3];
    step_74[0] = 0x1.1a7b96p-4f * step_66[1] + 0x1.1a7b96p-4f * step_66[2] + 0x1.78a4c8p-9f * step_72[0]
        + -0x1.f6310ap-9f * step_72[1]; /* 0.0689655, 0.0689655, 0.00287356, -0.00383142 */
    step_74[1] = -0x1.78a4c8p-9f + 0x1.78a4c8p-8f * step_66[0] + -0x1.f6310ap-8f * step_66[2]
        + 0x1.f6310ap-9f * step_71[0] + 0x1.78a4c8p-9f * step_71[1];
        /* -0.00287356, 0.00574713, -0.00766284, 0.00383142, 0.00287356 */
    step_74[2] = -0x1.78a4c8p-8f + 0x1.f6310ap-8f * step_71[0] + 0x1.78a4c8p-8f * step_71[1];
        /* -0.00574713, 0.00766284, 0.00574713 */
    const float step_76 = step_36 - step_37;
    const float step_80 = test_43 ? step_36 - step_76 * (test_1 ? step_54[0] : step_74[0]) : step_36;
    const float step_82 = step_76 * (test_1 ? step_54[1] : step_74[1]);
    const float step_84 = step_76 * (test_1 ? step_54[2] : step_74[2]);

    /* The steady state and the gains at this place on the schedule, and what the start's path adds. */
    const float step_89 = (step_80 - 0x1.99999ap-2f) * 0x1.4p+1f; /* 0.4, 2.5 */
    const float step_96 = step_89 * 0x1p+1f * step_89 - 0x1p+0f; /* 2, 1 */
    const float step_99 = step_96 * 0x1p+1f; /* 2 */
    float step_105[2];
    step_105[0] = step_99 * step_89 - step_89;
    step_105[1] = step_99 * step_96 - 0x1p+0f; /* 1 */
    float step_108[2];
    step_108[0] = 0x1.99999ap-2f + 0x1.99999ap-2f * step_89; /* 0.4, 0.4 */
    step_108[1] = 0x1.873608p-2f + 0x1.a1c0f6p-2f * step_89 + 0x1.c57f74p-6f * step_96
        + 0x1.ec4d9p-10f * step_105[0] + 0x1.0b36f2p-13f * step_105[1];
        /* 0.382042, 0.407963, 0.0276793, 0.00187799, 0.000127418 */
    float step_109[4];
    step_109[0] = 0x0p+0f * step_89; /* 0 */
    step_109[1] = 0x1.159afcp+2f + 0x1.541a7ep-1f * step_89 + 0x1.9cf52p-5f * step_96;
        /* 4.33758, 0.664265, 0.0504099 */
    step_109[2] = 0x0p+0f * step_89; /* 0 */
    step_109[3] = 0x0p+0f * step_89; /* 0 */
    float step_110[2];
    step_110[0] = step_109[0] * step_82 + step_109[2] * step_84;
    step_110[1] = step_109[1] * step_82 + step_109[3] * step_84;
    float step_112[2];
    step_112[0] = test_43 ? step_108[0] + step_110[0] : step_108[0];
    step_112[1] = test_43 ? step_108[1] + step_110[1] : step_108[1];

    /* The state's deviation from it. Readings that are not numbers are ignored. */
    const float step_113 = x[0] * x[0];
    const int test_93 = step_113 <= 0x1.93e594p+99f; /* 1e+30 */
    const float step_118 = test_0 ? memory->estimate[0] - step_112[0] : memory->estimate[0];
    const float step_119 = x[0] - step_112[0];
    const float step_121 = test_93 ? step_119 - step_118 : 0x0p+0f; /* 0 */
    const float step_122 = 0x1.5b08f2p-2f * step_121; /* 0.338901 */
    const float watchestimate_123 = step_118 + step_122;
    const float step_126 = test_0 ? memory->queue[0] - step_112[1] : memory->queue[0];

    /* The input: the feed-forward less the feedback, within its limits. */
    float step_128[3];
    step_128[0] = 0x1.63b01p+0f + 0x0p+0f * step_89; /* 1.38941, 0 */
    step_128[1] = -0x1.0541c6p-4f + -0x1.024e2ap-8f * step_89; /* -0.0637834, -0.00394143 */
    step_128[2] = 0x1.4a159p-2f + 0x1.4664cep-7f * step_89; /* 0.322348, 0.00996075 */
    const float step_129 = step_128[0] * watchestimate_123 + step_128[1] * step_126
        + step_128[2] * memory->integral[0];
    const float step_130 = step_112[1] - step_129;
    const float watchchange_131 = step_130 - memory->previous[0];
    const float step_133 = watchchange_131 < -0x1.ffff32p-3f ? -0x1.ffff32p-3f : watchchange_131;
        /* -0.249998 */
    const float step_136 = memory->previous[0] + (step_133 > 0x1.ffff32p-3f ? 0x1.ffff32p-3f : step_133);
        /* 0.249998 */
    const float step_138 = step_136 < -0x1.333334p+1f ? -0x1.333334p+1f : step_136; /* -2.4 */
    const float watch_140 = step_138 > 0x1.ccccccp+1f ? 0x1.ccccccp+1f : step_138; /* 3.6 */
    const float step_141 = watch_140 < 0x0p+0f ? 0x0p+0f : watch_140; /* 0 */
    const float step_143 = step_141 > 0x1.333332p+0f ? 0x1.333332p+0f : step_141; /* 1.2 */

    /* The filter takes the input as it was sent, and the integral gives back what the limits cut off. */
    const float step_144 = watch_140 - step_112[1];
    float step_148[2];
    step_148[0] = 0x1.871ad6p-1f + -0x1.c955aap-6f * step_89 + -0x1.ad74b6p-10f * step_96;
        /* 0.763877, -0.0279135, -0.00163824 */
    step_148[1] = 0x1.dd6c0cp-3f + -0x1.22d06ap-5f * step_89; /* 0.233116, -0.0354998 */
    const float step_149 = step_148[0] * watchestimate_123 + step_148[1] * step_144;
    const float step_151 = step_149 < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_149; /* -1e+15 */
    const float step_153 = step_151 > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_151; /* 1e+15 */
    const float step_157 = step_130 - step_143;
    const float step_158 = 0x1.db31b4p+0f * step_157; /* 1.85623 */
    const float step_160 = memory->integral[0] + ((test_93 ? step_119 : 0x0p+0f) + (step_112[0] - step_80)
        + step_158); /* 0 */
    const float step_161 = step_160 < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_160; /* -1e+15 */
    const float step_162 = step_161 > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_161; /* 1e+15 */

    memory->target[0] = step_36;
    memory->source[0] = step_37;
    memory->clock[0] = step_58;
    memory->age[0] = step_17;
    memory->previous[0] = watch_140;
    memory->estimate[0] = step_153;
    memory->queue[0] = step_144;
    memory->integral[0] = step_162;
    u[0] = step_143;
}
