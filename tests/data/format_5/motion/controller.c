/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 9ec40bf7eb1d0cc6339fa01022393dc9a17f1149664a40c67a018b6b5a1cf95f */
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
    const float step_13 = step_9 <= 0x1.93e594p+99f ? x[0] : 0x0p+0f; /* 1e+30, 0 */

    /* The applied set point begins where the plant is. */
    const float step_22 = 0x0p+0f * step_13; /* 0 */
    const float step_24 = step_22 < -0x1.a0b04cp-10f ? -0x1.a0b04cp-10f : step_22; /* -0.00158954 */
    const float step_26 = step_24 > 0x1.a0b04cp-10f ? 0x1.a0b04cp-10f : step_24; /* 0.00158954 */
    float step_27[2];
    step_27[0] = 0x1p-51f + 0x1p+0f * step_26; /* 4.44089e-16, 1 */
    step_27[1] = 0x0p+0f * step_26; /* 0 */
    const float step_28 = step_26 < 0x0p+0f ? 0x0p+0f : step_26; /* 0 */
    const float step_30 = step_28 > 0x1.921ff2p+0f ? 0x1.921ff2p+0f : step_28; /* 1.5708 */
    float step_31[2];
    step_31[0] = 0x0p+0f * step_13; /* 0 */
    step_31[1] = 0x0p+0f * step_13; /* 0 */
    float step_32[2];
    step_32[0] = step_31[0] - step_27[0];
    step_32[1] = step_31[1] - step_27[1];

    memory->target[0] = step_30;
    memory->source[0] = step_26;
    memory->clock[0] = 0x0p+0f; /* 0 */
    memory->age[0] = 0x0p+0f; /* 0 */
    memory->estimate[0] = step_32[0];
    memory->estimate[1] = step_32[1];
    memory->integral[0] = 0x0p+0f; /* 0 */
    return x[0] >= -0x1.a36e4ap-11f && x[0] <= 0x1.a36e4ap-11f; /* -0.000800001, 0.000800001 */
}

void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS])
{
    /* The reference generator passes on a set point that keeps to its bounds, and catches up with any other. */
    const float step_13 = r[0] <= 0x1.921ff2p+0f || r[0] >= 0x0p+0f ? r[0] : memory->target[0];
        /* 1.5708, 0 */
    const float step_14 = step_13 < 0x0p+0f ? 0x0p+0f : step_13; /* 0 */
    const float target_15 = step_14 > 0x1.921ff2p+0f ? 0x1.921ff2p+0f : step_14; /* 1.5708 */
    const float step_17 = memory->target[0] - memory->source[0];
    float step_20[9];
    step_20[0] = step_17 < -0x1.72523p-11f ? -0x1.72523p-11f : step_17; /* -0.000706331 */
    step_20[1] = step_17 < -0x1.15bda2p-9f ? -0x1.15bda2p-9f : step_17; /* -0.00211899 */
    step_20[2] = step_17 < -0x1.15bdap-8f ? -0x1.15bdap-8f : step_17; /* -0.00423799 */
    step_20[3] = step_17 < -0x1.27197ap-7f ? -0x1.27197ap-7f : step_17; /* -0.00900572 */
    step_20[4] = step_17 < -0x1.434ebcp-6f ? -0x1.434ebcp-6f : step_17; /* -0.0197331 */
    step_20[5] = step_17 < -0x1.67619ep-5f ? -0x1.67619ep-5f : step_17; /* -0.0438698 */
    step_20[6] = step_17 < -0x1.922256p-4f ? -0x1.922256p-4f : step_17; /* -0.0981773 */
    step_20[7] = step_17 < -0x1.c350e2p-3f ? -0x1.c350e2p-3f : step_17; /* -0.220369 */
    step_20[8] = step_17 < -0x1.331e18p-2f ? -0x1.331e18p-2f : step_17; /* -0.299919 */
    float step_22[9];
    step_22[0] = step_20[0] > 0x1.72523p-11f ? 0x1.72523p-11f : step_20[0]; /* 0.000706331 */
    step_22[1] = step_20[1] > 0x1.15bda2p-9f ? 0x1.15bda2p-9f : step_20[1]; /* 0.00211899 */
    step_22[2] = step_20[2] > 0x1.15bdap-8f ? 0x1.15bdap-8f : step_20[2]; /* 0.00423799 */
    step_22[3] = step_20[3] > 0x1.27197ap-7f ? 0x1.27197ap-7f : step_20[3]; /* 0.00900572 */
    step_22[4] = step_20[4] > 0x1.434ebcp-6f ? 0x1.434ebcp-6f : step_20[4]; /* 0.0197331 */
    step_22[5] = step_20[5] > 0x1.67619ep-5f ? 0x1.67619ep-5f : step_20[5]; /* 0.0438698 */
    step_22[6] = step_20[6] > 0x1.922256p-4f ? 0x1.922256p-4f : step_20[6]; /* 0.0981773 */
    step_22[7] = step_20[7] > 0x1.c350e2p-3f ? 0x1.c350e2p-3f : step_20[7]; /* 0.220369 */
    step_22[8] = step_20[8] > 0x1.331e18p-2f ? 0x1.331e18p-2f : step_20[8]; /* 0.299919 */
    const float step_23 = 0x1.fffffp-2f * step_22[0] + 0x1.555556p-3f * step_22[1]
        + 0x1.c71c72p-4f * step_22[2] + 0x1.2f684cp-4f * step_22[3] + 0x1.948b1p-5f * step_22[4]
        + 0x1.0db20ap-5f * step_22[5] + 0x1.67980ep-6f * step_22[6] + 0x1.df7568p-7f * step_22[7]
        + 0x1.df7568p-6f * step_22[8];
        /* 0.5, 0.166667, 0.111111, 0.0740741, 0.0493827, 0.0329218, 0.0219479, 0.0146319, 0.0292638 */
    const float step_24 = target_15 - memory->target[0] + step_23;
    const float step_26 = memory->clock[0] - 0x1.5f202cp-10f; /* 0.00133944 */
    const float step_27 = step_24 < step_26 ? step_26 : step_24;
    const float step_28 = memory->clock[0] + 0x1.5f202cp-10f; /* 0.00133944 */
    const float step_29 = step_27 > step_28 ? step_28 : step_27;
    const float step_31 = -0x1.794eeap-18f - memory->source[0]; /* -5.62233e-06 */
    float step_34[5];
    step_34[0] = step_31 < -0x1.5ddef2p-10f ? -0x1.5ddef2p-10f : step_31; /* -0.00133465 */
    step_34[1] = step_31 < -0x1.066732p-8f ? -0x1.066732p-8f : step_31; /* -0.00400395 */
    step_34[2] = step_31 < -0x1.e11286p-7f ? -0x1.e11286p-7f : step_31; /* -0.0146812 */
    step_34[3] = step_31 < -0x1.d6238ep-5f ? -0x1.d6238ep-5f : step_31; /* -0.05739 */
    step_34[4] = step_31 < -0x1.733834p-3f ? -0x1.733834p-3f : step_31; /* -0.18126 */
    float step_36[5];
    step_36[0] = step_34[0] > 0x1.5ddef2p-10f ? 0x1.5ddef2p-10f : step_34[0]; /* 0.00133465 */
    step_36[1] = step_34[1] > 0x1.066732p-8f ? 0x1.066732p-8f : step_34[1]; /* 0.00400395 */
    step_36[2] = step_34[2] > 0x1.e11286p-7f ? 0x1.e11286p-7f : step_34[2]; /* 0.0146812 */
    step_36[3] = step_34[3] > 0x1.d6238ep-5f ? 0x1.d6238ep-5f : step_34[3]; /* 0.05739 */
    step_36[4] = step_34[4] > 0x1.733834p-3f ? 0x1.733834p-3f : step_34[4]; /* 0.18126 */
    const float step_37 = 0x1.fffffp-2f * step_36[0] + 0x1p-2f * step_36[1] + 0x1p-3f * step_36[2]
        + 0x1p-4f * step_36[3] + 0x1p-4f * step_36[4]; /* 0.5, 0.25, 0.125, 0.0625, 0.0625 */
    const float step_38 = step_29 < step_37 ? step_37 : step_29;
    const float step_40 = 0x1.922052p+0f - memory->source[0]; /* 1.57081 */
    float step_42[5];
    step_42[0] = step_40 < -0x1.5ddef2p-10f ? -0x1.5ddef2p-10f : step_40; /* -0.00133465 */
    step_42[1] = step_40 < -0x1.066732p-8f ? -0x1.066732p-8f : step_40; /* -0.00400395 */
    step_42[2] = step_40 < -0x1.e11286p-7f ? -0x1.e11286p-7f : step_40; /* -0.0146812 */
    step_42[3] = step_40 < -0x1.d6238ep-5f ? -0x1.d6238ep-5f : step_40; /* -0.05739 */
    step_42[4] = step_40 < -0x1.733834p-3f ? -0x1.733834p-3f : step_40; /* -0.18126 */
    float step_43[5];
    step_43[0] = step_42[0] > 0x1.5ddef2p-10f ? 0x1.5ddef2p-10f : step_42[0]; /* 0.00133465 */
    step_43[1] = step_42[1] > 0x1.066732p-8f ? 0x1.066732p-8f : step_42[1]; /* 0.00400395 */
    step_43[2] = step_42[2] > 0x1.e11286p-7f ? 0x1.e11286p-7f : step_42[2]; /* 0.0146812 */
    step_43[3] = step_42[3] > 0x1.d6238ep-5f ? 0x1.d6238ep-5f : step_42[3]; /* 0.05739 */
    step_43[4] = step_42[4] > 0x1.733834p-3f ? 0x1.733834p-3f : step_42[4]; /* 0.18126 */
    const float step_44 = 0x1.fffffp-2f * step_43[0] + 0x1p-2f * step_43[1] + 0x1p-3f * step_43[2]
        + 0x1p-4f * step_43[3] + 0x1p-4f * step_43[4]; /* 0.5, 0.25, 0.125, 0.0625, 0.0625 */
    const float speed_45 = step_38 > step_44 ? step_44 : step_38;
    const float step_46 = memory->source[0] + speed_45;
    const float step_47 = step_46 < -0x1.794eeap-18f ? -0x1.794eeap-18f : step_46; /* -5.62233e-06 */
    const float source_48 = step_47 > 0x1.922052p+0f ? 0x1.922052p+0f : step_47; /* 1.57081 */
    const float step_50 = memory->age[0] + 0x1p+0f; /* 1 */
    const float step_51 = step_50 > 0x0p+0f ? 0x0p+0f : step_50; /* 0 */

    /* The steady state there, and the deviation from it. Readings that are not numbers are ignored. */
    const float step_52 = 0x1p-51f + 0x1p+0f * source_48; /* 4.44089e-16, 1 */
    const float step_53 = 0x0p+0f * source_48; /* 0 */
    float step_54[2];
    step_54[0] = 0x1p+0f * speed_45; /* 1 */
    step_54[1] = 0x0p+0f * speed_45; /* 0 */
    const float step_55 = x[0] * x[0];
    const int test_69 = step_55 <= 0x1.93e594p+99f; /* 1e+30 */
    const float step_58 = 0x1p+0f * step_52; /* 1 */
    const float step_59 = x[0] - step_58;
    const float step_60 = memory->estimate[0] - step_54[0];
    const float step_61 = 0x1p+0f * step_60; /* 1 */
    const float step_63 = test_69 ? step_59 - step_61 : 0x0p+0f; /* 0 */
    float step_64[2];
    step_64[0] = 0x1.e3d27ep-2f * step_63; /* 0.472483 */
    step_64[1] = 0x1.d4855ep+1f * step_63; /* 3.66032 */
    float step_65[2];
    step_65[0] = step_60 + step_64[0];
    step_65[1] = memory->estimate[1] - step_54[1] + step_64[1];

    /* The input: the feed-forward of the motion less the feedback, within its limits. */
    const float step_66 = speed_45 - memory->clock[0];
    const float step_68 = 0x1.629c4p+9f * speed_45 + 0x1.b70fdcp+6f * step_66 + -0x1.88528cp+9f * step_65[0]
        + -0x1.3a8bacp+4f * step_65[1] + -0x1.254a7cp+7f * memory->integral[0];
        /* 709.221, 109.765, -784.645, -19.6591, -146.645 */
    const float wanted_69 = step_53 + step_68;
    const float step_71 = wanted_69 < -0x1.8p+3f ? -0x1.8p+3f : wanted_69; /* -12 */
    const float step_73 = step_71 > 0x1.8p+3f ? 0x1.8p+3f : step_71; /* 12 */

    /* The filter takes the input as it was sent, and the integral gives back what the limits cut off. */
    const float step_74 = step_73 - step_53;
    float step_76[2];
    step_76[0] = 0x1p+0f * step_65[0] + 0x1.4557bcp-6f * step_65[1] + 0x1.78d68ep-11f * step_74;
        /* 1, 0.0198573, 0.000718762 */
    step_76[1] = 0x1.f8b69ep-1f * step_65[1] + 0x1.25b4p-4f * step_74; /* 0.985768, 0.0717049 */
    float step_78[2];
    step_78[0] = step_76[0] < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_76[0]; /* -1e+15 */
    step_78[1] = step_76[1] < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_76[1]; /* -1e+15 */
    float step_80[2];
    step_80[0] = step_78[0] > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_78[0]; /* 1e+15 */
    step_80[1] = step_78[1] > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_78[1]; /* 1e+15 */
    const float step_81 = 0x1p+0f * step_59; /* 1 */
    const float step_83 = wanted_69 - step_73;
    const float step_84 = 0x1.0c23fcp-9f * step_83; /* 0.00204575 */
    const float step_86 = memory->integral[0] + ((test_69 ? step_81 : 0x0p+0f) + step_84); /* 0 */
    const float step_87 = step_86 < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_86; /* -1e+15 */
    const float step_88 = step_87 > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_87; /* 1e+15 */

    memory->target[0] = target_15;
    memory->source[0] = source_48;
    memory->clock[0] = speed_45;
    memory->age[0] = step_51;
    memory->estimate[0] = step_80[0];
    memory->estimate[1] = step_80[1];
    memory->integral[0] = step_88;
    u[0] = step_73;
}
