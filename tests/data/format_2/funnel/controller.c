/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: ed6b645cbe94c354ad237e751e37c8a0b9e19f898bd705e64e59f18013d0ec23 */
#include "controller.h"

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) || __FINITE_MATH_ONLY__ + 0
#error "The proof needs IEEE 754 arithmetic: build this file without -ffast-math and -ffinite-math-only."
#endif

static const float controller_set_pairs[1] = {
    0x1.9999dap-3f,
};

static const float controller_set[26] = {
    0x1.f3836ep-3f, 0x0p+0f, -0x1.400402p+2f, 0x0p+0f,
    -0x1.672b4cp+2f, -0x1.1f55d6p-1f, -0x1.985666p+1f, -0x1.49fc88p-1f,
    -0x1.aa4846p+0f, -0x1.07c582p-1f, 0x1.184f8cp-2f, 0x1.c07f44p-6f,
    -0x1.e8a674p-1f, -0x1.a064b4p-2f, 0x1.2b3d44p-2f, 0x1.dec86ep-5f,
    0x1.2eb45ap-2f, 0x1.6c77eep-4f, 0x1.2306dap-2f, 0x1.d664fp-4f,
    0x1.0c2e52p-2f, 0x1.11bbbep-3f, 0x1.dedd72p-3f, 0x1.296bfcp-3f,
    -0x1.30c11ap-1f, -0x1.53c20cp-2f,
};

static float controller_level(const float z[])
{
    /* The largest of the set's rows. A table of pairs holds one row of each. */
    float level = 0;
    for (int i = 0; i < 1; ++i) {
        const float a = controller_set_pairs[1 * i + 0] * z[1];
        level = a > level ? a : level;
        level = -a > level ? -a : level;
    }
    for (int i = 0; i < 13; ++i) {
        const float a = controller_set[2 * i + 0] * z[0] + controller_set[2 * i + 1] * z[1];
        level = a > level ? a : level;
    }
    return level;
}

void controller_step(const float x[CONTROLLER_STATES], float u[CONTROLLER_INPUTS])
{
    float z[2];
    z[0] = x[0];
    z[1] = x[1];
    const int sane = z[0] * z[0] + z[1] * z[1] <= 0x1p+100f;
    float h0[5];
    h0[0] = -0x1.e4496ap+0f * z[0] + -0x1.2c2d52p-1f * z[1];
    h0[1] = -0x1.202a6p-2f + -0x1.455646p-2f * z[0] + 0x1.f16024p-5f * z[1];
    h0[1] = h0[1] > 0 ? h0[1] : 0;
    h0[2] = -0x1.d6e7bcp-1f + 0x1.f9ab9p-3f * z[0] + -0x1.0e923ep-3f * z[1];
    h0[2] = h0[2] > 0 ? h0[2] : 0;
    h0[3] = -0x1.4f5cbep-2f + 0x1.84b01cp-2f * z[0] + 0x1.bfda52p-5f * z[1];
    h0[3] = h0[3] > 0 ? h0[3] : 0;
    h0[4] = -0x1.194974p-3f + -0x1.8abdf4p-2f * z[0] + -0x1.05db28p-3f * z[1];
    h0[4] = h0[4] > 0 ? h0[4] : 0;
    float w[1];
    w[0] = 0x1p+4f * h0[0] + -0x1.c15a8p+3f * h0[1] + 0x1.ecbacp+4f * h0[2] + 0x1.ff4ee8p+5f * h0[3]
        + 0x1.42e7ap+2f * h0[4];
    w[0] = sane ? w[0] : 0;
    w[0] = w[0] < -0x1.ep+3f ? -0x1.ep+3f : w[0];
    w[0] = w[0] > 0x1.ep+3f ? 0x1.ep+3f : w[0];
    u[0] = w[0];
}

int controller_in_set(const float x[CONTROLLER_STATES])
{
    float z[2];
    z[0] = x[0];
    z[1] = x[1];
    const int sane = z[0] * z[0] + z[1] * z[1] <= 0x1p+100f;
    return sane && controller_level(z) <= 0x1p+0f;
}
