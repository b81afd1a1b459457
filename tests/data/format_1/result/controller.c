/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 3e8f9aa8d2872c022c308374a3d2e9cbe38e5e67e1e872ebd06d9c568c79f70d */
#include "controller.h"

static const float controller_W0[8] = {
    -0x1.40244ap-1f, 0x1.86c354p-8f, -0x1.caad8ap-2f, -0x1.511302p-4f, 0x1.391f38p-4f,
    -0x1.2431d8p-4f, 0x1.7e5356p-2f, 0x1.1b47d2p-4f
};
static const float controller_b0[4] = {
    0x0p+0f, 0x0p+0f, 0x0p+0f, 0x0p+0f
};
static const float controller_W1[16] = {
    -0x1.244cbep-1f, -0x1.0fba64p-1f, 0x1.edc47ep-2f, 0x1.c8d202p-2f, 0x1.5c07e2p-1f,
    -0x1.d45f74p-1f, 0x1.2ed0ecp-5f, 0x1.1c2d1cp+0f, 0x1.799314p-1f, 0x1.9a5f76p-2f, 0x1.0e0298p+0f,
    -0x1.207d22p-1f, 0x1.2ab70ap-1f, -0x1.13be9cp+0f, -0x1.36f6bp-10f, -0x1.9ab8a2p-3f
};
static const float controller_b1[4] = {
    0x0p+0f, 0x0p+0f, 0x0p+0f, 0x0p+0f
};
static const float controller_W2[4] = {
    -0x1.c3b3f6p+1f, -0x1.99f5b6p+2f, 0x1.6f7372p+2f, -0x1.3979ap+2f
};
static const float controller_b2[1] = {
    0x0p+0f
};
static const float controller_F[56] = {
    0x0p+0f, 0x1p-3f, 0x0p+0f, -0x1p-3f, -0x1.14b564p-2f, -0x1.3d2e46p-3f, 0x1.14b564p-2f,
    0x1.3d2e46p-3f, -0x1.40017ap-1f, -0x1.3dad84p-3f, 0x1.40017ap-1f, 0x1.3dad84p-3f,
    -0x1.97d0acp-1f, -0x1.2dc494p-5f, 0x1.97d0acp-1f, 0x1.2dc494p-5f, -0x1.bf3c44p-1f,
    -0x1.f3e2ap-4f, 0x1.bf3c44p-1f, 0x1.f3e2ap-4f, -0x1.827ceap-1f, -0x1.3cc1e6p-3f, 0x1.827ceap-1f,
    0x1.3cc1e6p-3f, -0x1.687b3p-1f, -0x1.757b6ap-7f, 0x1.687b3p-1f, 0x1.757b6ap-7f, -0x1.85f67cp-1f,
    -0x1.3a99eep-3f, 0x1.85f67cp-1f, 0x1.3a99eep-3f, -0x1.1844f2p-2f, -0x1.3ddf2p-3f,
    0x1.1844f2p-2f, 0x1.3ddf2p-3f, 0x1.995de8p-1f, 0x1.3857b6p-5f, -0x1.995de8p-1f, -0x1.3857b6p-5f,
    -0x1.bee8c4p-1f, -0x1.f721e6p-4f, 0x1.bee8c4p-1f, 0x1.f721e6p-4f, -0x1.745fbep-1f,
    -0x1.17855p-6f, 0x1.745fbep-1f, 0x1.17855p-6f, -0x1.91cb9ep-1f, -0x1.096458p-5f, 0x1.91cb9ep-1f,
    0x1.096458p-5f, 0x1.bfc3e8p-1f, 0x1.e7fca6p-4f, -0x1.bfc3e8p-1f, -0x1.e7fca6p-4f
};

static float controller_dot(const float *a, const float *b, int count, float sum)
{
    int j;
    for (j = 0; j < count; ++j) sum += a[j] * b[j];
    return sum;
}

static float controller_relu(float z)
{
    return z > 0 ? z : 0;
}

void controller_step(const float x[CONTROLLER_STATES], float u[CONTROLLER_INPUTS])
{
    float h0[4];
    float h1[4];
    float v[1];
    int i;
    for (i = 0; i < 4; ++i) h0[i] = controller_relu(controller_dot(controller_W0 + 2 * i, x, 2, controller_b0[i]));
    for (i = 0; i < 4; ++i) h1[i] = controller_relu(controller_dot(controller_W1 + 4 * i, h0, 4, controller_b1[i]));
    for (i = 0; i < 1; ++i) v[i] = controller_dot(controller_W2 + 4 * i, h1, 4, controller_b2[i]);
    u[0] = v[0] > 0x1p+2f ? 0x1p+2f : v[0] < -0x1p+2f ? -0x1p+2f : v[0];
}

int controller_in_set(const float x[CONTROLLER_STATES])
{
    int i;
    for (i = 0; i < 28; ++i)
        if (!(controller_dot(controller_F + 2 * i, x, 2, 0) <= 0x1.ffffap-1f)) return 0;
    return 1;
}
