/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 5fad569cee3225d3296d36b7295f582594e38cc0a6d6c8a03efd25b6a06d216d */
#include "controller.h"

static const float controller_W0[2] = {
    0x1.19ba86p+2f, -0x1.3e03c4p+4f
};
static const float controller_b0[1] = {
    0x0p+0f
};
static const float controller_F[48] = {
    0x1.35b472p+0f, -0x1.fb489ep-5f, -0x1.35b472p+0f, 0x1.fb489ep-5f, -0x1.6bab36p+0f,
    -0x1.20d9ep-5f, 0x1.edd3ecp-1f, -0x1.a770e6p-4f, -0x1.edd3ecp-1f, 0x1.a770e6p-4f,
    -0x1.02b17p-3f, 0x1.490df4p-3f, -0x1.d9306cp-2f, -0x1.652906p-3f, 0x1.d9306cp-2f,
    0x1.652906p-3f, 0x1.6bab36p+0f, 0x1.20d9ep-5f, 0x1.02b17p-3f, -0x1.490df4p-3f, -0x1.4eee18p+0f,
    -0x1.9cc77ap-4f, 0x1.4eee18p+0f, 0x1.9cc77ap-4f, 0x1.628c8cp+0f, 0x1.228b92p-8f,
    -0x1.628c8cp+0f, -0x1.228b92p-8f, -0x1.0f356p+0f, -0x1.2d97a4p-3f, 0x1.0f356p+0f,
    0x1.2d97a4p-3f, 0x1.4e1924p+0f, -0x1.559388p-5f, -0x1.4e1924p+0f, 0x1.559388p-5f,
    -0x1.8323c8p-1f, -0x1.5d1368p-3f, 0x1.8323c8p-1f, 0x1.5d1368p-3f, 0x1.961fbep-1f,
    -0x1.e9a94ep-4f, -0x1.961fbep-1f, 0x1.e9a94ep-4f, -0x1.7d9e3ep-2f, 0x1.36e52p-3f,
    0x1.7d9e3ep-2f, -0x1.36e52p-3f
};

static float controller_dot(const float *a, const float *b, int count, float sum)
{
    int j;
    for (j = 0; j < count; ++j) sum += a[j] * b[j];
    return sum;
}

void controller_step(const float x[CONTROLLER_STATES], float u[CONTROLLER_INPUTS])
{
    float v[1];
    int i;
    for (i = 0; i < 1; ++i) v[i] = controller_dot(controller_W0 + 2 * i, x, 2, controller_b0[i]);
    u[0] = v[0] > 0x1.4p+4f ? 0x1.4p+4f : v[0] < -0x1.4p+4f ? -0x1.4p+4f : v[0];
}

int controller_in_set(const float x[CONTROLLER_STATES])
{
    int i;
    for (i = 0; i < 24; ++i)
        if (!(controller_dot(controller_F + 2 * i, x, 2, 0) <= 0x1.ffffbep-1f)) return 0;
    return 1;
}
