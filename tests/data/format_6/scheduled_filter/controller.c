/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: beab1627b6195a8a5047b6fa278385980acddb4e5939c061e83f19ad2072537a */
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

static const CONTROLLER_FLASH float controller_table0[54] = {
    0x1.c659cap-1f, 0x1.18f5c6p-3f, -0x1.c659cap-3f, -0x1.54c358p+0f,
    -0x1.a570aap-3f, 0x1.54c358p-2f, 0x1.dc818cp-2f, 0x1.fdd75cp-3f,
    -0x1.dc818cp-4f, -0x1.605c9p-1f, 0x1.c2de7ap-2f, 0x1.605c9p-3f,
    -0x1.656128p-1f, -0x1.7e6186p-2f, 0x1.656128p-3f, 0x1.57a6ap-4f,
    0x1.5631f2p-2f, -0x1.57a6ap-6f, -0x1.061f1ep+0f, 0x1.ec6d4ep-2f,
    0x1.061f1ep-2f, -0x1.01bcf8p-3f, -0x1.00a576p-1f, 0x1.01bcf8p-5f,
    -0x1.4cef22p+0f, 0x1.04066p-1f, 0x1.4cef22p-2f, 0x1.7ab5fap-2f,
    -0x1.2ddde8p-1f, -0x1.7ab5fap-4f, -0x1.80e88ap+0f, 0x1.0b5b2ap-1f,
    0x1.80e88ap-2f, 0x1.91466ep-1f, -0x1.488dd6p-1f, -0x1.91466ep-3f,
    -0x1.a384f2p+0f, 0x1.0ddf26p-1f, 0x1.a384f2p-2f, 0x1.1f6034p+0f,
    -0x1.5476a6p-1f, -0x1.1f6034p-2f, 0x1.61fa7ap+0f, -0x1.52d99ep-1f,
    -0x1.61fa7ap-2f, 0x1.905ae2p+0f, -0x1.454f3ap-1f, -0x1.905ae2p-2f,
    0x1.ab25f8p+0f, -0x1.2dae9ep-1f, -0x1.ab25f8p-2f, 0x1.b3a0bep+0f,
    -0x1.0df5a6p-1f, -0x1.b3a0bep-2f,
};

static const CONTROLLER_FLASH float controller_table1[36] = {
    0x1.968f1ap-2f, -0x1.54407ep-1f, -0x1.30eb54p-1f, 0x1.fe60bcp-1f,
    0x1.70e108p-1f, -0x1.64d7eep-2f, 0x1.46362cp+0f, 0x1.07dff2p-1f,
    -0x1.14a8c6p+0f, 0x1.0ba1f2p-1f, 0x1.ef2b12p-1f, -0x1.015ap-4f,
    0x1.64478cp+0f, 0x1.8897b2p-1f, -0x1.73604cp+0f, 0x1.8206fep-4f,
    0x1.7843dep+0f, 0x1.f2a6eep-1f, -0x1.b4cfd2p+0f, -0x1.1b9b6ap-2f,
    0x1.82dfa6p+0f, 0x1.203f8cp+0f, -0x1.db6ddep+0f, -0x1.2c8142p-1f,
    0x1.868384p+0f, 0x1.3a2ae4p+0f, -0x1.eca998p+0f, -0x1.ae6ac8p-1f,
    -0x1.ea53eep+0f, -0x1.0915eap+0f, -0x1.d6bbf2p+0f, -0x1.2bd0dcp+0f,
    -0x1.b48b64p+0f, -0x1.3fe174p+0f, -0x1.86a41p+0f, -0x1.463b1ap+0f,
};

int controller_start(controller_memory *memory, const float x[CONTROLLER_STATES], const float u[CONTROLLER_INPUTS])
{
    (void)u;
    /* It must also lie in the invariant set. */
    float levels_14[20];
    levels_14[0] = 0x1.56045cp+0f + -0x1.56045cp-2f * x[1]; /* 1.336, -0.334001 */
    levels_14[1] = -0x1.008344p+1f + 0x1.008344p-1f * x[1]; /* -2.00401, 0.501001 */
    for (int i = 0; i < 18; ++i) {
        levels_14[i + 2] = controller_table0[3 * i] + controller_table0[3 * i + 1] * x[0]
            + controller_table0[3 * i + 2] * x[1];
    }
    float step_17[10];
    step_17[0] = levels_14[0] < levels_14[10] ? levels_14[10] : levels_14[0];
    step_17[1] = levels_14[1] < levels_14[11] ? levels_14[11] : levels_14[1];
    step_17[2] = levels_14[2] < levels_14[12] ? levels_14[12] : levels_14[2];
    step_17[3] = levels_14[3] < levels_14[13] ? levels_14[13] : levels_14[3];
    step_17[4] = levels_14[4] < levels_14[14] ? levels_14[14] : levels_14[4];
    step_17[5] = levels_14[5] < levels_14[15] ? levels_14[15] : levels_14[5];
    step_17[6] = levels_14[6] < levels_14[16] ? levels_14[16] : levels_14[6];
    step_17[7] = levels_14[7] < levels_14[17] ? levels_14[17] : levels_14[7];
    step_17[8] = levels_14[8] < levels_14[18] ? levels_14[18] : levels_14[8];
    step_17[9] = levels_14[9] < levels_14[19] ? levels_14[19] : levels_14[9];
    float step_20[5];
    step_20[0] = step_17[0] < step_17[5] ? step_17[5] : step_17[0];
    step_20[1] = step_17[1] < step_17[6] ? step_17[6] : step_17[1];
    step_20[2] = step_17[2] < step_17[7] ? step_17[7] : step_17[2];
    step_20[3] = step_17[3] < step_17[8] ? step_17[8] : step_17[3];
    step_20[4] = step_17[4] < step_17[9] ? step_17[9] : step_17[4];
    float step_23[2];
    step_23[0] = step_20[0] < step_20[2] ? step_20[2] : step_20[0];
    step_23[1] = step_20[1] < step_20[3] ? step_20[3] : step_20[1];
    const float step_28 = step_23[0] < step_23[1] ? step_23[1] : step_23[0];
    const int test_47 = x[0] >= -0x1.e993bep+0f && x[0] <= 0x1.72cfe6p+1f && (x[1] >= 0x1.006202p+0f
        && x[1] <= 0x1.7fefb2p+2f) && (step_28 < step_20[4] ? step_20[4] : step_28) <= 0x1p+0f;
        /* -1.91241, 2.89697, 1.0015, 5.999, 1 */

    memory->constants[0] = 0x0p+0f; /* 0 */
    memory->age[0] = 0x0p+0f; /* 0 */
    memory->share[0] = 0x1p+0f; /* 1 */
    return test_47;
}

void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS])
{
    (void)r;
    /* The deviations of the signals. Readings that are not numbers count as none. */
    const float step_4 = x[0] * x[0] + x[1] * x[1];
    const int test_1 = step_4 <= 0x1.93e594p+99f; /* 1e+30 */
    const float step_8 = test_1 ? x[0] : 0x0p+0f; /* 0 */
    const float step_9 = (test_1 ? x[1] : 0x1p+2f) - 0x1p+2f; /* 4 */

    /* A measured constant is clamped to its range. One that is not a number keeps the last. */
    const float step_18 = x[2] <= 0x1.00001p+0f || x[2] >= -0x1.00001p+0f ? x[2] : memory->constants[0];
        /* 1, -1 */
    const float step_19 = step_18 < -0x1.00001p+0f ? -0x1.00001p+0f : step_18; /* -1 */
    const float step_20 = step_19 > 0x1.00001p+0f ? 0x1.00001p+0f : step_19; /* 1 */

    /* The gain is a polynomial in the measured constants. */
    const float step_21 = step_20 * 0x1p+0f; /* 1 */
    const float step_22 = step_21 * step_21;
    float step_24[3];
    step_24[0] = -0x1.60ed46p-1f + -0x1.c773d4p-5f * step_21 + 0x1.10f09ap-7f * step_22;
        /* -0.68931, -0.0555972, 0.00832946 */
    step_24[1] = -0x1.eacae8p-2f + -0x1.345232p-5f * step_21 + 0x1.8492cap-7f * step_22;
        /* -0.47929, -0.0376369, 0.0118583 */
    step_24[2] = 0x0p+0f * step_21; /* 0 */
    const float watchinput_25 = step_24[0] * step_8 + step_24[1] * step_9 + step_24[2] * 0x1p+0f; /* 1 */

    /* The input, within its limits. */
    const float step_27 = watchinput_25 < -0x1p+0f ? -0x1p+0f : watchinput_25; /* -1 */
    const float step_29 = step_27 > 0x1.8p+0f ? 0x1.8p+0f : step_27; /* 1.5 */

    /* The age counts the samples. Once the state should have arrived, an upset starts it again. */
    float step_30[2];
    step_30[0] = -step_8;
    step_30[1] = -step_9;
    const float step_40 = memory->age[0] + 0x1p+0f; /* 1 */
    const float step_43 = memory->age[0] < 0x1.8p+6f || ((step_8 < step_30[0] ? step_30[0]
        : step_8) <= 0x1.b1ee96p-2f && (step_9 < step_30[1] ? step_30[1]
        : step_9) <= 0x1.c124f6p-2f) ? (step_40 > 0x1.8p+6f ? 0x1.8p+6f : step_40) : 0x0p+0f;
        /* 96, 0.423762, 0.438618, 0 */

    memory->constants[0] = step_20;
    memory->age[0] = step_43;
    memory->share[0] = 0x1p+0f; /* 1 */
    u[0] = step_29;
}

void controller_filter(controller_memory *memory, const float x[CONTROLLER_STATES], const float wanted[CONTROLLER_INPUTS], float u[CONTROLLER_INPUTS])
{
    /* The deviations of the signals. Readings that are not numbers count as none. */
    const float step_5 = x[0] * x[0] + x[1] * x[1];
    const int test_1 = step_5 <= 0x1.93e594p+99f; /* 1e+30 */
    const float step_9 = test_1 ? x[0] : 0x0p+0f; /* 0 */
    const float step_10 = (test_1 ? x[1] : 0x1p+2f) - 0x1p+2f; /* 4 */

    /* A measured constant is clamped to its range. One that is not a number keeps the last. */
    const float step_19 = x[2] <= 0x1.00001p+0f || x[2] >= -0x1.00001p+0f ? x[2] : memory->constants[0];
        /* 1, -1 */
    const float step_20 = step_19 < -0x1.00001p+0f ? -0x1.00001p+0f : step_19; /* -1 */
    const float step_21 = step_20 > 0x1.00001p+0f ? 0x1.00001p+0f : step_20; /* 1 */

    /* The gain is a polynomial in the measured constants. */
    const float step_22 = step_21 * 0x1p+0f; /* 1 */
    const float step_23 = step_22 * step_22;
    float step_25[3];
    step_25[0] = -0x1.60ed46p-1f + -0x1.c773d4p-5f * step_22 + 0x1.10f09ap-7f * step_23;
        /* -0.68931, -0.0555972, 0.00832946 */
    step_25[1] = -0x1.eacae8p-2f + -0x1.345232p-5f * step_22 + 0x1.8492cap-7f * step_23;
        /* -0.47929, -0.0376369, 0.0118583 */
    step_25[2] = 0x0p+0f * step_22; /* 0 */
    const float step_26 = step_25[0] * step_9 + step_25[1] * step_10 + step_25[2] * 0x1p+0f; /* 1 */

    /* The input, within its limits. */
    const float step_28 = step_26 < -0x1p+0f ? -0x1p+0f : step_26; /* -1 */
    const float step_30 = step_28 > 0x1.8p+0f ? 0x1.8p+0f : step_28; /* 1.5 */

    /* The age counts the samples. Once the state should have arrived, an upset starts it again. */
    float step_31[2];
    step_31[0] = -step_9;
    step_31[1] = -step_10;
    const float step_41 = memory->age[0] + 0x1p+0f; /* 1 */
    const float step_44 = memory->age[0] < 0x1.8p+6f || ((step_9 < step_31[0] ? step_31[0]
        : step_9) <= 0x1.b1ee96p-2f && (step_10 < step_31[1] ? step_31[1]
        : step_10) <= 0x1.c124f6p-2f) ? (step_41 > 0x1.8p+6f ? 0x1.8p+6f : step_41) : 0x0p+0f;
        /* 96, 0.423762, 0.438618, 0 */

    /* The wanted input, within its limits. It counts only if it is a number, and the readings are sane. */
    const int test_34 = (wanted[0] <= 0x0p+0f || wanted[0] > 0x0p+0f) && test_1; /* 0, 0 */
    const float step_49 = test_34 ? wanted[0] : step_30;
    const float step_50 = step_49 < -0x1p+0f ? -0x1p+0f : step_49; /* -1 */
    const float step_51 = step_50 > 0x1.8p+0f ? 0x1.8p+0f : step_50; /* 1.5 */

    /* The next state by each model with the safe input, and its change with the wanted one. */
    float step_52[6];
    step_52[0] = 0x1.655c84p-2f + 0x0p+0f * step_22; /* 0.348986, 0 */
    step_52[1] = 0x1.7bc0b4p-5f * step_22; /* 0.0463565 */
    step_52[2] = 0x1.2ffca8p-4f + 0x0p+0f * step_22; /* 0.0742156, 0 */
    step_52[3] = 0x1.12e932p-2f + 0x1.064678p-5f * step_22; /* 0.268468, 0.032016 */
    step_52[4] = 0x0p+0f * step_22; /* 0 */
    step_52[5] = 0x0p+0f * step_22; /* 0 */
    float step_53[2];
    step_53[0] = step_52[0] * step_9 + step_52[2] * step_10 + step_52[4] * 0x1p+0f; /* 1 */
    step_53[1] = step_52[1] * step_9 + step_52[3] * step_10 + step_52[5] * 0x1p+0f; /* 1 */
    const float step_54 = step_51 - step_30;
    float step_55[2];
    step_55[0] = 0x1.2bbec8p-6f + 0x0p+0f * step_22; /* 0.018295, 0 */
    step_55[1] = 0x1.3d9956p-3f + 0x1.606eb2p-5f * step_22; /* 0.155078, 0.0430215 */
    float step_56[2];
    step_56[0] = step_55[0] * step_30;
    step_56[1] = step_55[1] * step_30;
    float step_57[2];
    step_57[0] = step_53[0] + step_56[0];
    step_57[1] = step_53[1] + step_56[1];
    float step_58[20];
    step_58[0] = -0x1.0020c4p+0f * step_57[1]; /* -1.0005 */
    step_58[1] = 0x1.803126p+0f * step_57[1]; /* 1.50075 */
    for (int i = 0; i < 18; ++i) {
        step_58[i + 2] = controller_table1[2 * i] * step_57[0] + controller_table1[2 * i + 1] * step_57[1];
    }
    float step_59[2];
    step_59[0] = step_55[0] * step_54;
    step_59[1] = step_55[1] * step_54;
    float step_60[20];
    step_60[0] = -0x1.0020c4p+0f * step_59[1]; /* -1.0005 */
    step_60[1] = 0x1.803126p+0f * step_59[1]; /* 1.50075 */
    for (int i = 0; i < 18; ++i) {
        step_60[i + 2] = controller_table1[2 * i] * step_59[0] + controller_table1[2 * i + 1] * step_59[1];
    }
    const float step_69 = memory->age[0] < 0x1p+6f ? (memory->age[0] < 0x1p+5f ? 0x1.f5c29p-1f
        : 0x1.3b0148p-2f) : 0x1.83c3dcp-4f; /* 64, 32, 0.98, 0.307622, 0.0946692 */

    /* The share of that change with which the next state stays in the set, and under any ceiling. */
    const float step_71 = 0x1.ff7ceep-1f * step_69; /* 0.999 */
    float step_72[20];
    step_72[0] = step_71 - step_58[0];
    step_72[1] = step_71 - step_58[1];
    step_72[2] = step_71 - step_58[2];
    step_72[3] = step_71 - step_58[3];
    step_72[4] = step_71 - step_58[4];
    step_72[5] = step_71 - step_58[5];
    step_72[6] = step_71 - step_58[6];
    step_72[7] = step_71 - step_58[7];
    step_72[8] = step_71 - step_58[8];
    step_72[9] = step_71 - step_58[9];
    step_72[10] = step_71 - step_58[10];
    step_72[11] = step_71 - step_58[11];
    step_72[12] = step_71 - step_58[12];
    step_72[13] = step_71 - step_58[13];
    step_72[14] = step_71 - step_58[14];
    step_72[15] = step_71 - step_58[15];
    step_72[16] = step_71 - step_58[16];
    step_72[17] = step_71 - step_58[17];
    step_72[18] = step_71 - step_58[18];
    step_72[19] = step_71 - step_58[19];
    float step_73[20];
    for (int i = 0; i < 20; ++i) {
        step_73[i] = step_72[i] < 0x0p+0f ? 0x0p+0f : step_72[i]; /* 0 */
    }
    const int test_140 = step_73[0] < step_60[0];
    const int test_141 = step_73[1] < step_60[1];
    const int test_142 = step_73[2] < step_60[2];
    const int test_143 = step_73[3] < step_60[3];
    const int test_144 = step_73[4] < step_60[4];
    const int test_145 = step_73[5] < step_60[5];
    const int test_146 = step_73[6] < step_60[6];
    const int test_147 = step_73[7] < step_60[7];
    const int test_148 = step_73[8] < step_60[8];
    const int test_149 = step_73[9] < step_60[9];
    const int test_150 = step_73[10] < step_60[10];
    const int test_151 = step_73[11] < step_60[11];
    const int test_152 = step_73[12] < step_60[12];
    const int test_153 = step_73[13] < step_60[13];
    const int test_154 = step_73[14] < step_60[14];
    const int test_155 = step_73[15] < step_60[15];
    const int test_156 = step_73[16] < step_60[16];
    const int test_157 = step_73[17] < step_60[17];
    const int test_158 = step_73[18] < step_60[18];
    const int test_159 = step_73[19] < step_60[19];
    float step_77[20];
    step_77[0] = test_140 ? step_73[0] / (test_140 ? step_60[0] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[1] = test_141 ? step_73[1] / (test_141 ? step_60[1] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[2] = test_142 ? step_73[2] / (test_142 ? step_60[2] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[3] = test_143 ? step_73[3] / (test_143 ? step_60[3] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[4] = test_144 ? step_73[4] / (test_144 ? step_60[4] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[5] = test_145 ? step_73[5] / (test_145 ? step_60[5] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[6] = test_146 ? step_73[6] / (test_146 ? step_60[6] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[7] = test_147 ? step_73[7] / (test_147 ? step_60[7] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[8] = test_148 ? step_73[8] / (test_148 ? step_60[8] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[9] = test_149 ? step_73[9] / (test_149 ? step_60[9] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[10] = test_150 ? step_73[10] / (test_150 ? step_60[10] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[11] = test_151 ? step_73[11] / (test_151 ? step_60[11] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[12] = test_152 ? step_73[12] / (test_152 ? step_60[12] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[13] = test_153 ? step_73[13] / (test_153 ? step_60[13] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[14] = test_154 ? step_73[14] / (test_154 ? step_60[14] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[15] = test_155 ? step_73[15] / (test_155 ? step_60[15] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[16] = test_156 ? step_73[16] / (test_156 ? step_60[16] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[17] = test_157 ? step_73[17] / (test_157 ? step_60[17] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[18] = test_158 ? step_73[18] / (test_158 ? step_60[18] : 0x1p+0f) : 0x1p+0f; /* 1 */
    step_77[19] = test_159 ? step_73[19] / (test_159 ? step_60[19] : 0x1p+0f) : 0x1p+0f; /* 1 */
    float step_80[10];
    step_80[0] = step_77[0] > step_77[10] ? step_77[10] : step_77[0];
    step_80[1] = step_77[1] > step_77[11] ? step_77[11] : step_77[1];
    step_80[2] = step_77[2] > step_77[12] ? step_77[12] : step_77[2];
    step_80[3] = step_77[3] > step_77[13] ? step_77[13] : step_77[3];
    step_80[4] = step_77[4] > step_77[14] ? step_77[14] : step_77[4];
    step_80[5] = step_77[5] > step_77[15] ? step_77[15] : step_77[5];
    step_80[6] = step_77[6] > step_77[16] ? step_77[16] : step_77[6];
    step_80[7] = step_77[7] > step_77[17] ? step_77[17] : step_77[7];
    step_80[8] = step_77[8] > step_77[18] ? step_77[18] : step_77[8];
    step_80[9] = step_77[9] > step_77[19] ? step_77[19] : step_77[9];
    float step_83[5];
    step_83[0] = step_80[0] > step_80[5] ? step_80[5] : step_80[0];
    step_83[1] = step_80[1] > step_80[6] ? step_80[6] : step_80[1];
    step_83[2] = step_80[2] > step_80[7] ? step_80[7] : step_80[2];
    step_83[3] = step_80[3] > step_80[8] ? step_80[8] : step_80[3];
    step_83[4] = step_80[4] > step_80[9] ? step_80[9] : step_80[4];
    float step_86[2];
    step_86[0] = step_83[0] > step_83[2] ? step_83[2] : step_83[0];
    step_86[1] = step_83[1] > step_83[3] ? step_83[3] : step_83[1];
    const float step_91 = step_86[0] > step_86[1] ? step_86[1] : step_86[0];
    const float step_96 = step_91 > step_83[4] ? step_83[4] : step_91;
    const float step_98 = step_30 + step_96 * step_54;
    const float step_99 = step_30 > step_51 ? step_51 : step_30;
    const float step_100 = step_30 < step_51 ? step_51 : step_30;
    const float step_101 = step_98 < step_99 ? step_99 : step_98;
    const float tried_106 = test_34 ? (step_96 < 0x1p+0f ? (step_101 > step_100 ? step_100 : step_101)
        : step_51) : 0x1.c6bf52p+49f; /* 1, 1e+15 */

    /* Test that input. The proof rests on this test, and not on how the input was found. */
    float step_107[2];
    step_107[0] = step_55[0] * tried_106;
    step_107[1] = step_55[1] * tried_106;
    float step_108[2];
    step_108[0] = step_53[0] + step_107[0];
    step_108[1] = step_53[1] + step_107[1];
    float step_111[20];
    step_111[0] = -0x1.0020c4p+0f * step_108[1]; /* -1.0005 */
    step_111[1] = 0x1.803126p+0f * step_108[1]; /* 1.50075 */
    for (int i = 0; i < 18; ++i) {
        step_111[i + 2] = controller_table1[2 * i] * step_108[0] + controller_table1[2 * i + 1] * step_108[1];
    }
    const int test_310 = tried_106 >= -0x1p+0f && step_111[9] <= step_69 && (step_111[3] <= step_69
        && step_111[14] <= step_69) && (step_111[1] <= step_69 && step_111[12] <= step_69
        && (step_111[6] <= step_69 && step_111[17] <= step_69)); /* -1 */
    const int test_311 = tried_106 <= 0x1.8p+0f && step_111[10] <= step_69 && (step_111[4] <= step_69
        && step_111[15] <= step_69) && (step_111[2] <= step_69 && step_111[13] <= step_69
        && (step_111[7] <= step_69 && step_111[18] <= step_69)); /* 1.5 */
    const int test_314 = test_310 && test_311 && (step_111[0] <= step_69 && step_111[11] <= step_69
        && (step_111[5] <= step_69 && step_111[16] <= step_69) && (step_111[8] <= step_69
        && step_111[19] <= step_69));

    /* If it has passed, it is sent. Else all is as in an update. */
    const float step_133 = test_314 ? tried_106 : step_30;
    const float step_134 = test_314 ? step_96 : 0x0p+0f; /* 0 */

    memory->constants[0] = step_21;
    memory->age[0] = step_44;
    memory->share[0] = step_134;
    u[0] = step_133;
}
