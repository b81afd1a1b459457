/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 14fbbad1eb84b5d33585c6e48412f4b05809f45dab9d3e8b6c5967556a9c35b8 */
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

static const CONTROLLER_FLASH float controller_table0[33] = {
    -0x1.eefbcap+0f, 0x1.7605a4p+0f, 0x1.0a7f94p-2f, 0x1.f94a1cp-4f,
    -0x1.4a683cp-6f, -0x1.0bce04p-3f, 0x1.4f26ep-11f, -0x1.4407e6p-6f,
    -0x1.54321cp-6f, -0x1.8515b6p-7f, -0x1.8cc872p-8f, 0x1.fc8534p+1f,
    0x1.0a39bep+1f, -0x1.5312e6p-1f, -0x1.0192fcp-1f, -0x1.d3dec2p+0f,
    -0x1.913dcap-3f, -0x1.9d066ap-2f, -0x1.993f2cp-2f, -0x1.9e764cp-3f,
    -0x1.ae0dacp-4f, -0x1.ff8ba8p-11f, 0x1.b9d748p-1f, -0x1.d2081p+0f,
    -0x1.0db41p+1f, -0x1.080b9p+0f, -0x1.4684f2p-3f, 0x1.f936aap-4f,
    0x1.e49a64p-4f, 0x1.123b3ep-3f, 0x1.4da412p-3f, 0x1.fd3a8ep-4f,
    0x1.85ffb8p-5f,
};

int controller_start(controller_memory *memory, const float x[CONTROLLER_STATES], const float u[CONTROLLER_INPUTS])
{
    (void)u;
    memory->age[0] = 0x0p+0f; /* 0 */
    memory->estimate[0] = 0x0p+0f; /* 0 */
    memory->estimate[1] = 0x0p+0f; /* 0 */
    return x[0] >= -0x1.79ca1p-67f && x[0] <= 0x1.79ca1p-67f; /* -1e-20, 1e-20 */
}

void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS])
{
    (void)r;
    const int test_0 = memory->age[0] < 0x1p-1f; /* 0.5 */
    const int test_1 = memory->age[0] < 0x1.18p+4f; /* 17.5 */
    const float step_8 = memory->age[0] + 0x1p+0f; /* 1 */
    const float step_10 = step_8 > 0x1.dp+4f ? 0x1.dp+4f : step_8; /* 29 */

    /* The steady state and the gains at this place on the schedule, and what the start's path adds. */
    const float step_14 = (memory->age[0] > 0x1.2p+4f ? 0x1.2p+4f : memory->age[0]) * 0x1.c71c72p-5f;
        /* 18, 0.0555556 */
    const float step_17 = step_14 * 0x1p+1f - 0x1p+0f; /* 2, 1 */
    const float step_23 = step_17 * 0x1p+1f * step_17 - 0x1p+0f; /* 2, 1 */
    const float step_26 = step_23 * 0x1p+1f; /* 2 */
    float step_32[2];
    step_32[0] = step_26 * step_17 - step_17;
    step_32[1] = step_26 * step_23 - 0x1p+0f; /* 1 */
    const float step_35 = step_32[1] * 0x1p+1f; /* 2 */
    float step_43[3];
    step_43[0] = step_35 * step_23 - step_23;
    step_43[1] = step_35 * step_32[0] - step_17;
    step_43[2] = step_35 * step_32[1] - 0x1p+0f; /* 1 */
    const float step_46 = step_43[2] * 0x1p+1f; /* 2 */
    const float step_54 = 0x1p+0f - step_14; /* 1 */
    float step_55[11];
    step_55[0] = 0x1p+0f * step_54; /* 1 */
    step_55[1] = step_17 * step_54;
    step_55[2] = step_23 * step_54;
    step_55[3] = step_32[0] * step_54;
    step_55[4] = step_32[1] * step_54;
    step_55[5] = (step_35 * step_17 - step_32[0]) * step_54;
    step_55[6] = step_43[0] * step_54;
    step_55[7] = step_43[1] * step_54;
    step_55[8] = step_43[2] * step_54;
    step_55[9] = (step_46 * step_17 - step_43[1]) * step_54;
    step_55[10] = (step_46 * step_23 - step_43[0]) * step_54;
    float step_57[3];
    for (int i = 0; i < 3; ++i) {
        step_57[i] = controller_table0[11 * i] * step_55[0] + controller_table0[11 * i + 1] * step_55[1]
            + controller_table0[11 * i + 2] * step_55[2] + controller_table0[11 * i + 3] * step_55[3]
            + controller_table0[11 * i + 4] * step_55[4] + controller_table0[11 * i + 5] * step_55[5]
            + controller_table0[11 * i + 6] * step_55[6] + controller_table0[11 * i + 7] * step_55[7]
            + controller_table0[11 * i + 8] * step_55[8] + controller_table0[11 * i + 9] * step_55[9]
            + controller_table0[11 * i + 10] * step_55[10];
    }
    float step_59[2];
    step_59[0] = test_1 ? 0x1.921fb6p+1f + step_57[0] : 0x1.921fb6p+1f; /* 3.14159 */
    step_59[1] = test_1 ? 0x0p+0f + step_57[2] : 0x0p+0f; /* 0 */

    /* The state's deviation from it. Readings that are not numbers are ignored. */
    const float step_60 = x[0] * x[0];
    const float step_66 = test_0 ? memory->estimate[0] - step_59[0] : memory->estimate[0];
    const float step_71 = step_60 <= 0x1.93e594p+99f ? x[0] - step_59[0] - step_66 : 0x0p+0f; /* 1e+30, 0 */
    float step_73[2];
    step_73[0] = -0x1.17115ep-7f * step_55[0] + 0x1.35e7b4p-7f * step_55[1]; /* -0.00851647, 0.00945755 */
    step_73[1] = -0x1.5e03eep-1f * step_55[0] + 0x1.7c05c8p-1f * step_55[1] + 0x1.3fd854p-5f * step_55[2]
        + -0x1.04a322p-3f * step_55[3] + -0x1.1d5462p-5f * step_55[5];
        /* -0.683624, 0.742232, 0.0390436, -0.127264, -0.0348303 */
    float step_75[2];
    step_75[0] = test_1 ? 0x1.d2d246p-1f + step_73[0] : 0x1.d2d246p-1f; /* 0.911761 */
    step_75[1] = test_1 ? 0x1.44cb38p+2f + step_73[1] : 0x1.44cb38p+2f; /* 5.0749 */
    float step_76[2];
    step_76[0] = step_75[0] * step_71;
    step_76[1] = step_75[1] * step_71;
    float step_77[2];
    step_77[0] = step_66 + step_76[0];
    step_77[1] = (test_0 ? memory->estimate[1] - (test_1 ? 0x0p+0f + step_57[1] : 0x0p+0f)
        : memory->estimate[1]) + step_76[1]; /* 0 */

    /* The input: the feed-forward less the feedback, within its limits. */
    float step_80[2];
    step_80[0] = -0x1.63c4p+0f * step_55[0] + 0x1.2c7eb2p+0f * step_55[1] + 0x1.f3581cp-3f * step_55[2]
        + -0x1.a0e1f2p-2f * step_55[3] + -0x1.9a1ceap-3f * step_55[4] + -0x1.408b18p-4f * step_55[5]
        + -0x1.89e5c4p-5f * step_55[6] + -0x1.089daap-5f * step_55[7] + -0x1.75c8ap-5f * step_55[8]
        + -0x1.2b34dap-5f * step_55[9] + -0x1.60e892p-7f * step_55[10];
        /* -1.38971, 1.17381, 0.24382, -0.407112, -0.20025, -0.0782577, -0.0480832, -0.0323017, -0.0456279, -0.0365242, -0.0107699 */
    step_80[1] = -0x1.0800fp-3f * step_55[0] + 0x1.d893ccp-4f * step_55[1] + 0x1.d95cb6p-7f * step_55[2]
        + -0x1.4b5be8p-5f * step_55[3] + -0x1.d166d4p-7f * step_55[4] + -0x1.a7b3aap-8f * step_55[5]
        + -0x1.7b61p-8f * step_55[6] + -0x1.931326p-9f * step_55[7] + -0x1.0fb404p-8f * step_55[8]
        + -0x1.be6134p-9f * step_55[9];
        /* -0.128908, 0.115375, 0.0144459, -0.0404491, -0.0142029, -0.00646518, -0.00578886, -0.00307522, -0.00414586, -0.00340561 */
    float step_82[2];
    step_82[0] = test_1 ? 0x1.11c0a4p+1f + step_80[0] : 0x1.11c0a4p+1f; /* 2.13869 */
    step_82[1] = test_1 ? 0x1.2aa722p-2f + step_80[1] : 0x1.2aa722p-2f; /* 0.291653 */
    const float step_83 = step_82[0] * step_77[0] + step_82[1] * step_77[1];
    const float watch_84 = step_59[1] - step_83;
    const float step_86 = watch_84 < -0x1.8p+0f ? -0x1.8p+0f : watch_84; /* -1.5 */
    const float step_88 = step_86 > 0x1.8p+0f ? 0x1.8p+0f : step_86; /* 1.5 */

    /* The filter takes the input as it was sent, and the integral gives back what the limits cut off. */
    const float step_89 = step_88 - step_59[1];
    float step_92[6];
    step_92[0] = -0x1.d2b674p-4f * step_55[0] + 0x1.02be78p-3f * step_55[1] + 0x1.e66aecp-9f * step_55[2]
        + -0x1.50fc8cp-6f * step_55[3] + -0x1.892eccp-8f * step_55[5] + 0x1.17cbd2p-9f * step_55[6]
        + 0x1.1adc06p-9f * step_55[7] + -0x1.36328ap-9f * step_55[8];
        /* -0.113944, 0.12634, 0.00371107, -0.020568, -0.00599949, 0.00213468, 0.00215805, -0.00236662 */
    step_92[1] = -0x1.12b63cp+1f * step_55[0] + 0x1.2d132ep+1f * step_55[1] + 0x1.946074p-4f * step_55[2]
        + -0x1.92f214p-2f * step_55[3] + -0x1.c19082p-7f * step_55[4] + -0x1.c8425cp-4f * step_55[5]
        + 0x1.316d58p-5f * step_55[6] + 0x1.434bf2p-5f * step_55[7] + -0x1.6b56fap-5f * step_55[8]
        + -0x1.f03a6ap-8f * step_55[9];
        /* -2.14619, 2.35215, 0.0987248, -0.393502, -0.0137196, -0.111391, 0.0372836, 0.0394649, -0.044353, -0.00757184 */
    step_92[2] = -0x1.cba34p-9f * step_55[0] + 0x1.ffcc4ap-9f * step_55[1] + -0x1.49f436p-11f * step_55[3];
        /* -0.00350676, 0.00390471, -0.000629337 */
    step_92[3] = -0x1.92137ep-4f * step_55[0] + 0x1.bd8436p-4f * step_55[1] + 0x1.ad3eccp-9f * step_55[2]
        + -0x1.229634p-6f * step_55[3] + -0x1.526f7p-8f * step_55[5] + 0x1.e006e2p-10f * step_55[6]
        + 0x1.e68c12p-10f * step_55[7] + -0x1.0b277ap-9f * step_55[8];
        /* -0.0981631, 0.108769, 0.00327488, -0.017736, -0.00516411, 0.00183116, 0.00185603, -0.00203822 */
    step_92[4] = -0x1.f319ep-10f * step_55[0] + 0x1.1685p-9f * step_55[1] + -0x1.651db6p-12f * step_55[3];
        /* -0.00190392, 0.00212494, -0.000340572 */
    step_92[5] = -0x1.2b3e48p-4f * step_55[0] + 0x1.4d33acp-4f * step_55[1] + -0x1.ada0a6p-7f * step_55[3];
        /* -0.0730574, 0.0813481, -0.0131112 */
    float step_94[6];
    step_94[0] = test_1 ? 0x1.1baea6p+0f + step_92[0] : 0x1.1baea6p+0f; /* 1.10813 */
    step_94[1] = test_1 ? 0x1.06efbep+1f + step_92[1] : 0x1.06efbep+1f; /* 2.05419 */
    step_94[2] = test_1 ? 0x1.576d6p-4f + step_92[2] : 0x1.576d6p-4f; /* 0.0838445 */
    step_94[3] = test_1 ? 0x1.762fc6p-1f + step_92[3] : 0x1.762fc6p-1f; /* 0.730833 */
    step_94[4] = test_1 ? 0x1.78a0fap-4f + step_92[4] : 0x1.78a0fap-4f; /* 0.0919504 */
    step_94[5] = test_1 ? 0x1.bf2bcp+0f + step_92[5] : 0x1.bf2bcp+0f; /* 1.74676 */
    float step_95[2];
    step_95[0] = step_94[0] * step_77[0] + step_94[2] * step_77[1] + step_94[4] * step_89;
    step_95[1] = step_94[1] * step_77[0] + step_94[3] * step_77[1] + step_94[5] * step_89;
    float step_97[2];
    step_97[0] = step_95[0] < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_95[0]; /* -1e+15 */
    step_97[1] = step_95[1] < -0x1.c6bf52p+49f ? -0x1.c6bf52p+49f : step_95[1]; /* -1e+15 */
    float step_99[2];
    step_99[0] = step_97[0] > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_97[0]; /* 1e+15 */
    step_99[1] = step_97[1] > 0x1.c6bf52p+49f ? 0x1.c6bf52p+49f : step_97[1]; /* 1e+15 */

    memory->age[0] = step_10;
    memory->estimate[0] = step_99[0];
    memory->estimate[1] = step_99[1];
    u[0] = step_88;
}
