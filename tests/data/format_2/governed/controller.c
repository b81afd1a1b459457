/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: c9da24dbb99e755ede793b3fead48e883249e957f2eb1afae7f335dfc2a295b8 */
#include "controller.h"

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) || __FINITE_MATH_ONLY__ + 0
#error "The proof needs IEEE 754 arithmetic: build this file without -ffast-math and -ffinite-math-only."
#endif

static const float controller_set_pairs[18] = {
    0x1.0041fap+0f, 0x0p+0f, 0x0p+0f, 0x0p+0f,
    0x1.0020f8p-1f, 0x0p+0f, 0x0p+0f, 0x0p+0f,
    0x1.00006p-1f, 0x1.54fe08p-1f, 0x0p+0f, 0x0p+0f,
    0x0p+0f, 0x1.5529a8p-2f, 0x0p+0f, 0x0p+0f,
    0x0p+0f, 0x1.555554p-2f,
};

static const float controller_moving_pairs[60] = {
    -0x1.79ae36p+0f, -0x1.2fb236p-1f, 0x1.42693p-2f, 0x1.b0f33cp-1f,
    -0x1.076b62p-2f, -0x1.f02484p-2f, -0x1.53a372p-1f, 0x1.957e4ap+0f,
    -0x1.b3c832p-3f, 0x1.adb7dap-2f, 0x1.740284p-5f, 0x1.f38dep-4f,
    -0x1.457b86p+0f, -0x1.83b1e2p-1f, 0x1.6cb464p-4f, 0x1.17e4fap+0f,
    0x1.fa80dap-1f, 0x1.7bbfdap-4f, 0x1.2ea53ap-8f, 0x1.572dc4p-9f,
    -0x1.46d6d6p+0f, -0x1.77cb0cp-1f, 0x1.715aa4p-4f, 0x1.18ab8p+0f,
    -0x1.97cc1ep-2f, 0x1.421a3p-2f, 0x1.e0db32p-5f, 0x1.1f9552p-2f,
    -0x1.e7f106p-1f, -0x1.933a5ep-1f, -0x1.084bcep-5f, 0x1.047d4p+0f,
    0x1.dfe302p-1f, 0x1.572f08p-3f, 0x1.f12974p-7f, 0x1.134e52p-5f,
    -0x1.14414ep-1f, 0x1.a1ce98p-3f, 0x1.bf6584p-5f, 0x1.b8a93ap-2f,
    -0x1.33553ep-1f, -0x1.78e3f4p-1f, -0x1.758ddap-4f, 0x1.90b8b4p-1f,
    -0x1.a8c8bcp-4f, -0x1.9008b6p-3f, 0x1.e6f0c4p-3f, 0x1.41f002p-1f,
    -0x1.0b9004p-2f, -0x1.4647b8p-1f, -0x1.ce7cd6p-4f, 0x1.f2ce7p-2f,
    0x1.283576p-5f, -0x1.076f56p-1f, -0x1.cda01ap-4f, 0x1.8392bcp-3f,
    0x1.1ca856p-2f, -0x1.897d5p-2f, -0x1.9a2064p-4f, -0x1.3e608cp-4f,
};

static float controller_allowed(const float level, const float rise)
{
    /* The share of the set point's move that one row allows. */
    const float room = 0x1p+0f - level;
    return room > 0 ? (rise > room ? room / rise : 1) : 0;
}

static float controller_level(const float z[])
{
    /* The largest of the set's rows. A table of pairs holds one row of each. */
    float level = 0;
    for (int i = 0; i < 6; ++i) {
        const float a = controller_set_pairs[3 * i + 0] * z[0] + controller_set_pairs[3 * i + 1] * z[1]
            + controller_set_pairs[3 * i + 2] * z[2];
        level = a > level ? a : level;
        level = -a > level ? -a : level;
    }
    for (int i = 0; i < 15; ++i) {
        const float a = controller_moving_pairs[4 * i + 0] * z[0] + controller_moving_pairs[4 * i + 1] * z[1]
            + controller_moving_pairs[4 * i + 2] * z[2] + controller_moving_pairs[4 * i + 3] * z[3];
        level = a > level ? a : level;
        level = -a > level ? -a : level;
    }
    return level;
}

int controller_start(controller_memory *memory, const float x[CONTROLLER_STATES], const float u[CONTROLLER_INPUTS])
{
    float p[1];
    p[0] = u[0];
    p[0] = p[0] < 0x0p+0f ? 0x0p+0f : p[0];
    p[0] = p[0] > 0x1p+2f ? 0x1p+2f : p[0];
    p[0] = u[0] * u[0] <= 0x1p+100f ? p[0] : 0x1p+1f;
    memory->previous[0] = p[0];
    float z[4];
    z[0] = x[0] - 0x1p+0f;
    z[1] = x[1];
    z[2] = p[0] - 0x1p+1f;
    const int sane = z[0] * z[0] + z[1] * z[1] + z[2] * z[2] <= 0x1p+100f;
    /* Try the set point where the output is now, and then the certificate's. */
    float a[1];
    a[0] = sane ? 0x1p+0f * z[0] : 0;
    a[0] = a[0] < -0x1.999998p-2f ? -0x1.999998p-2f : a[0];
    a[0] = a[0] > 0x1.999998p-2f ? 0x1.999998p-2f : a[0];
    z[3] = a[0];
    const int here = controller_level(z) <= 0x1p+0f;
    float b[1];
    b[0] = sane ? -0x1p-54f + 0x1.92b8b4p-2f * z[0] + 0x1.67257p-1f * z[1] : 0;
    b[0] = b[0] < -0x1.999998p-2f ? -0x1.999998p-2f : b[0];
    b[0] = b[0] > 0x1.999998p-2f ? 0x1.999998p-2f : b[0];
    z[3] = b[0];
    const int there = controller_level(z) <= 0x1p+0f;
    memory->applied[0] = here ? a[0] : there ? b[0] : a[0];
    memory->asked[0] = memory->applied[0];
    return sane && p[0] <= u[0] && u[0] <= p[0] && (here || there);
}

void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS])
{
    float z[4];
    z[0] = x[0] - 0x1p+0f;
    z[1] = x[1];
    z[2] = memory->previous[0] - 0x1p+1f;
    const int sane = z[0] * z[0] + z[1] * z[1] + z[2] * z[2] <= 0x1p+100f;
    /* Move the applied set point toward r, as far as z stays in the set. */
    float g[1];
    float d[1];
    g[0] = r[0] - 0x1p+0f;
    g[0] = g[0] > 0x1.999998p-2f ? 0x1.999998p-2f : g[0] >= -0x1.999998p-2f ? g[0]
        : g[0] < -0x1.999998p-2f ? -0x1.999998p-2f : memory->asked[0];
    z[3] = memory->applied[0];
    d[0] = g[0] - z[3];
    float share = sane ? 1 : 0;
    for (int i = 0; i < 15; ++i) {
        const float a = controller_moving_pairs[4 * i + 0] * z[0] + controller_moving_pairs[4 * i + 1] * z[1]
            + controller_moving_pairs[4 * i + 2] * z[2] + controller_moving_pairs[4 * i + 3] * z[3];
        const float b = controller_moving_pairs[4 * i + 3] * d[0];
        float s = controller_allowed(a, b);
        const float t = controller_allowed(-a, -b);
        s = t < s ? t : s;
        share = s < share ? s : share;
    }
    z[3] = share < 1 ? z[3] + share * d[0] : g[0];
    memory->applied[0] = z[3];
    memory->asked[0] = g[0];
    float w[1];
    w[0] = -0x1.a46b18p-3f * z[0] + -0x1.8bec32p-2f * z[1] + -0x1.0f0834p-1f * z[2] + 0x1.439598p+0f * z[3];
    w[0] = sane ? w[0] : 0x1p+1f - memory->previous[0];
    w[0] = w[0] < -0x1.99998ep-1f ? -0x1.99998ep-1f : w[0];
    w[0] = w[0] > 0x1.99998ep-1f ? 0x1.99998ep-1f : w[0];
    w[0] = memory->previous[0] + w[0];
    w[0] = w[0] < 0x0p+0f ? 0x0p+0f : w[0];
    w[0] = w[0] > 0x1p+2f ? 0x1p+2f : w[0];
    u[0] = w[0];
    memory->previous[0] = w[0];
}
