/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 958025ff5abc9ef1953db589cb7e67d8c2e090fe6f45c5799d0d521b099a54d3 */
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

static const CONTROLLER_FLASH float controller_joint_pairs[12] = {
    0x1.e2ae2p-1f, 0x1.8fdd5cp-2f, 0x1.716d66p-1f, 0x1.716d66p-1f,
    0x1.8fdd5cp-2f, 0x1.e2ae2p-1f, -0x1.8fdd5cp-2f, 0x1.e2ae2p-1f,
    -0x1.716d66p-1f, 0x1.716d66p-1f, -0x1.e2ae2p-1f, 0x1.8fdd5cp-2f,
};

static const CONTROLLER_FLASH float controller_set_pairs[4] = {
    0x1.80003cp+1f, 0x0p+0f, 0x0p+0f, 0x1.80003cp+1f,
};

static float controller_allowed(const float room, const float rise)
{
    /* The share of a move that one row allows. */
    return room > 0 ? (room < rise ? room / rise : 1) : 0;
}

static float controller_level(const float z[])
{
    /* The largest of the set's rows. A table of pairs holds one row of each. */
    float level = 0;
    for (int i = 0; i < 2; ++i) {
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
    float w[2];
    w[0] = -0x1p+0f * z[0]; /* -1 */
    w[1] = -0x1p+0f * z[1]; /* -1 */

    /* The input, within its limits. It rests unless the state is sane. */
    w[0] = sane ? w[0] : 0;
    w[1] = sane ? w[1] : 0;
    w[0] = w[0] < -0x1.f5c28ep-1f ? -0x1.f5c28ep-1f : w[0]; /* -0.98 */
    w[1] = w[1] < -0x1.f5c28ep-1f ? -0x1.f5c28ep-1f : w[1]; /* -0.98 */
    w[0] = w[0] > 0x1.f5c28ep-1f ? 0x1.f5c28ep-1f : w[0]; /* 0.98 */
    w[1] = w[1] > 0x1.f5c28ep-1f ? 0x1.f5c28ep-1f : w[1]; /* 0.98 */

    /* An input that breaks a circle or a row is scaled back. Where the proof holds, none does. */
    float given_0[2];
    given_0[0] = w[0];
    given_0[1] = w[1];
    float sizes_1[2];
    sizes_1[0] = given_0[0] < -given_0[0] ? -given_0[0] : given_0[0];
    sizes_1[1] = given_0[1] < -given_0[1] ? -given_0[1] : given_0[1];
    float excess_1[12];
    excess_1[0] = -0x1.f5c2acp-5f + 0x1.d906ccp-5f * given_0[0] + 0x1.87de0ep-6f * given_0[1]
        + -0x1.9de5f4p-25f * sizes_1[0] + -0x1.56e24cp-26f * sizes_1[1];
        /* -0.0612501, 0.0577425, 0.0239177, -4.81841e-08, -1.99585e-08 */
    excess_1[1] = -0x1.f5c2acp-5f + 0x1.6a09eep-5f * given_0[0] + 0x1.6a09eep-5f * given_0[1]
        + -0x1.3cc8b2p-25f * sizes_1[0] + -0x1.3cc8b2p-25f * sizes_1[1];
        /* -0.0612501, 0.0441942, 0.0441942, -3.68785e-08, -3.68785e-08 */
    excess_1[2] = -0x1.f5c2acp-5f + 0x1.87de0ep-6f * given_0[0] + 0x1.d906ccp-5f * given_0[1]
        + -0x1.56e24cp-26f * sizes_1[0] + -0x1.9de5f4p-25f * sizes_1[1];
        /* -0.0612501, 0.0239177, 0.0577425, -1.99585e-08, -4.81841e-08 */
    excess_1[3] = -0x1.f5c2acp-5f + -0x1.87de0ep-6f * given_0[0] + 0x1.d906ccp-5f * given_0[1]
        + -0x1.56e24cp-26f * sizes_1[0] + -0x1.9de5f4p-25f * sizes_1[1];
        /* -0.0612501, -0.0239177, 0.0577425, -1.99585e-08, -4.81841e-08 */
    excess_1[4] = -0x1.f5c2acp-5f + -0x1.6a09eep-5f * given_0[0] + 0x1.6a09eep-5f * given_0[1]
        + -0x1.3cc8b2p-25f * sizes_1[0] + -0x1.3cc8b2p-25f * sizes_1[1];
        /* -0.0612501, -0.0441942, 0.0441942, -3.68785e-08, -3.68785e-08 */
    excess_1[5] = -0x1.f5c2acp-5f + -0x1.d906ccp-5f * given_0[0] + 0x1.87de0ep-6f * given_0[1]
        + -0x1.9de5f4p-25f * sizes_1[0] + -0x1.56e24cp-26f * sizes_1[1];
        /* -0.0612501, -0.0577425, 0.0239177, -4.81841e-08, -1.99585e-08 */
    excess_1[6] = -0x1.f5c2acp-5f + -0x1.d906ccp-5f * given_0[0] + -0x1.87de0ep-6f * given_0[1]
        + -0x1.9de5f4p-25f * sizes_1[0] + -0x1.56e24cp-26f * sizes_1[1];
        /* -0.0612501, -0.0577425, -0.0239177, -4.81841e-08, -1.99585e-08 */
    excess_1[7] = -0x1.f5c2acp-5f + -0x1.6a09eep-5f * given_0[0] + -0x1.6a09eep-5f * given_0[1]
        + -0x1.3cc8b2p-25f * sizes_1[0] + -0x1.3cc8b2p-25f * sizes_1[1];
        /* -0.0612501, -0.0441942, -0.0441942, -3.68785e-08, -3.68785e-08 */
    excess_1[8] = -0x1.f5c2acp-5f + -0x1.87de0ep-6f * given_0[0] + -0x1.d906ccp-5f * given_0[1]
        + -0x1.56e24cp-26f * sizes_1[0] + -0x1.9de5f4p-25f * sizes_1[1];
        /* -0.0612501, -0.0239177, -0.0577425, -1.99585e-08, -4.81841e-08 */
    excess_1[9] = -0x1.f5c2acp-5f + 0x1.87de0ep-6f * given_0[0] + -0x1.d906ccp-5f * given_0[1]
        + -0x1.56e24cp-26f * sizes_1[0] + -0x1.9de5f4p-25f * sizes_1[1];
        /* -0.0612501, 0.0239177, -0.0577425, -1.99585e-08, -4.81841e-08 */
    excess_1[10] = -0x1.f5c2acp-5f + 0x1.6a09eep-5f * given_0[0] + -0x1.6a09eep-5f * given_0[1]
        + -0x1.3cc8b2p-25f * sizes_1[0] + -0x1.3cc8b2p-25f * sizes_1[1];
        /* -0.0612501, 0.0441942, -0.0441942, -3.68785e-08, -3.68785e-08 */
    excess_1[11] = -0x1.f5c2acp-5f + 0x1.d906ccp-5f * given_0[0] + -0x1.87de0ep-6f * given_0[1]
        + -0x1.9de5f4p-25f * sizes_1[0] + -0x1.56e24cp-26f * sizes_1[1];
        /* -0.0612501, 0.0577425, -0.0239177, -4.81841e-08, -1.99585e-08 */
    const int keeps_1 = excess_1[0] <= 0 && excess_1[1] <= 0 && excess_1[2] <= 0 && excess_1[3] <= 0
        && excess_1[4] <= 0 && excess_1[5] <= 0 && excess_1[6] <= 0 && excess_1[7] <= 0 && excess_1[8] <= 0
        && excess_1[9] <= 0 && excess_1[10] <= 0 && excess_1[11] <= 0;
    float anchor_0[2];
    anchor_0[0] = keeps_1 ? given_0[0] : 0x0p+0f; /* 0 */
    anchor_0[1] = keeps_1 ? given_0[1] : 0x0p+0f; /* 0 */
    float back_0[2];
    back_0[0] = given_0[0] - anchor_0[0];
    back_0[1] = given_0[1] - anchor_0[1];
    float away_0[2];
    away_0[0] = anchor_0[0];
    away_0[1] = anchor_0[1];
    float part_0 = 1;
    for (int i = 0; i < 6; ++i) {
        float a = controller_joint_pairs[2 * i + 0] * away_0[0] + controller_joint_pairs[2 * i
            + 1] * away_0[1];
        float b = controller_joint_pairs[2 * i + 0] * back_0[0] + controller_joint_pairs[2 * i
            + 1] * back_0[1];
        float e = controller_allowed(0x1.fffp-1f - a, b); /* 0.999878 */
        float f = controller_allowed(0x1.fffp-1f - -a, -b); /* 0.999878 */
        e = e > f ? f : e;
        part_0 = part_0 > e ? e : part_0;
    }
    float scaled_0[2];
    scaled_0[0] = anchor_0[0] + part_0 * back_0[0];
    scaled_0[1] = anchor_0[1] + part_0 * back_0[1];
    scaled_0[0] = scaled_0[0] < (anchor_0[0] > given_0[0] ? given_0[0]
        : anchor_0[0]) ? (anchor_0[0] > given_0[0] ? given_0[0] : anchor_0[0]) : scaled_0[0];
    scaled_0[1] = scaled_0[1] < (anchor_0[1] > given_0[1] ? given_0[1]
        : anchor_0[1]) ? (anchor_0[1] > given_0[1] ? given_0[1] : anchor_0[1]) : scaled_0[1];
    scaled_0[0] = scaled_0[0] > (anchor_0[0] < given_0[0] ? given_0[0]
        : anchor_0[0]) ? (anchor_0[0] < given_0[0] ? given_0[0] : anchor_0[0]) : scaled_0[0];
    scaled_0[1] = scaled_0[1] > (anchor_0[1] < given_0[1] ? given_0[1]
        : anchor_0[1]) ? (anchor_0[1] < given_0[1] ? given_0[1] : anchor_0[1]) : scaled_0[1];
    float sizes_2[2];
    sizes_2[0] = scaled_0[0] < -scaled_0[0] ? -scaled_0[0] : scaled_0[0];
    sizes_2[1] = scaled_0[1] < -scaled_0[1] ? -scaled_0[1] : scaled_0[1];
    float excess_2[12];
    excess_2[0] = -0x1.f5c2acp-5f + 0x1.d906ccp-5f * scaled_0[0] + 0x1.87de0ep-6f * scaled_0[1]
        + -0x1.9de5f4p-25f * sizes_2[0] + -0x1.56e24cp-26f * sizes_2[1];
        /* -0.0612501, 0.0577425, 0.0239177, -4.81841e-08, -1.99585e-08 */
    excess_2[1] = -0x1.f5c2acp-5f + 0x1.6a09eep-5f * scaled_0[0] + 0x1.6a09eep-5f * scaled_0[1]
        + -0x1.3cc8b2p-25f * sizes_2[0] + -0x1.3cc8b2p-25f * sizes_2[1];
        /* -0.0612501, 0.0441942, 0.0441942, -3.68785e-08, -3.68785e-08 */
    excess_2[2] = -0x1.f5c2acp-5f + 0x1.87de0ep-6f * scaled_0[0] + 0x1.d906ccp-5f * scaled_0[1]
        + -0x1.56e24cp-26f * sizes_2[0] + -0x1.9de5f4p-25f * sizes_2[1];
        /* -0.0612501, 0.0239177, 0.0577425, -1.99585e-08, -4.81841e-08 */
    excess_2[3] = -0x1.f5c2acp-5f + -0x1.87de0ep-6f * scaled_0[0] + 0x1.d906ccp-5f * scaled_0[1]
        + -0x1.56e24cp-26f * sizes_2[0] + -0x1.9de5f4p-25f * sizes_2[1];
        /* -0.0612501, -0.0239177, 0.0577425, -1.99585e-08, -4.81841e-08 */
    excess_2[4] = -0x1.f5c2acp-5f + -0x1.6a09eep-5f * scaled_0[0] + 0x1.6a09eep-5f * scaled_0[1]
        + -0x1.3cc8b2p-25f * sizes_2[0] + -0x1.3cc8b2p-25f * sizes_2[1];
        /* -0.0612501, -0.0441942, 0.0441942, -3.68785e-08, -3.68785e-08 */
    excess_2[5] = -0x1.f5c2acp-5f + -0x1.d906ccp-5f * scaled_0[0] + 0x1.87de0ep-6f * scaled_0[1]
        + -0x1.9de5f4p-25f * sizes_2[0] + -0x1.56e24cp-26f * sizes_2[1];
        /* -0.0612501, -0.0577425, 0.0239177, -4.81841e-08, -1.99585e-08 */
    excess_2[6] = -0x1.f5c2acp-5f + -0x1.d906ccp-5f * scaled_0[0] + -0x1.87de0ep-6f * scaled_0[1]
        + -0x1.9de5f4p-25f * sizes_2[0] + -0x1.56e24cp-26f * sizes_2[1];
        /* -0.0612501, -0.0577425, -0.0239177, -4.81841e-08, -1.99585e-08 */
    excess_2[7] = -0x1.f5c2acp-5f + -0x1.6a09eep-5f * scaled_0[0] + -0x1.6a09eep-5f * scaled_0[1]
        + -0x1.3cc8b2p-25f * sizes_2[0] + -0x1.3cc8b2p-25f * sizes_2[1];
        /* -0.0612501, -0.0441942, -0.0441942, -3.68785e-08, -3.68785e-08 */
    excess_2[8] = -0x1.f5c2acp-5f + -0x1.87de0ep-6f * scaled_0[0] + -0x1.d906ccp-5f * scaled_0[1]
        + -0x1.56e24cp-26f * sizes_2[0] + -0x1.9de5f4p-25f * sizes_2[1];
        /* -0.0612501, -0.0239177, -0.0577425, -1.99585e-08, -4.81841e-08 */
    excess_2[9] = -0x1.f5c2acp-5f + 0x1.87de0ep-6f * scaled_0[0] + -0x1.d906ccp-5f * scaled_0[1]
        + -0x1.56e24cp-26f * sizes_2[0] + -0x1.9de5f4p-25f * sizes_2[1];
        /* -0.0612501, 0.0239177, -0.0577425, -1.99585e-08, -4.81841e-08 */
    excess_2[10] = -0x1.f5c2acp-5f + 0x1.6a09eep-5f * scaled_0[0] + -0x1.6a09eep-5f * scaled_0[1]
        + -0x1.3cc8b2p-25f * sizes_2[0] + -0x1.3cc8b2p-25f * sizes_2[1];
        /* -0.0612501, 0.0441942, -0.0441942, -3.68785e-08, -3.68785e-08 */
    excess_2[11] = -0x1.f5c2acp-5f + 0x1.d906ccp-5f * scaled_0[0] + -0x1.87de0ep-6f * scaled_0[1]
        + -0x1.9de5f4p-25f * sizes_2[0] + -0x1.56e24cp-26f * sizes_2[1];
        /* -0.0612501, 0.0577425, -0.0239177, -4.81841e-08, -1.99585e-08 */
    const int keeps_2 = excess_2[0] <= 0 && excess_2[1] <= 0 && excess_2[2] <= 0 && excess_2[3] <= 0
        && excess_2[4] <= 0 && excess_2[5] <= 0 && excess_2[6] <= 0 && excess_2[7] <= 0 && excess_2[8] <= 0
        && excess_2[9] <= 0 && excess_2[10] <= 0 && excess_2[11] <= 0;
    float kept_0[2];
    kept_0[0] = keeps_2 ? scaled_0[0] : anchor_0[0];
    kept_0[1] = keeps_2 ? scaled_0[1] : anchor_0[1];

    u[0] = kept_0[0];
    u[1] = kept_0[1];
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
