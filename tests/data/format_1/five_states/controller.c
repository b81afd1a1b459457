/* See controller.h for the guarantee. Any edit voids it. */
/* Seal: 364c25043accff6a5a4fd72706074455001be930d412e9a2f68f1e7f03eeb612 */
#include "controller.h"

static const double controller_W0[10] = {
    0x1.519f28ac122f2p-1, -0x1.f521156ab8378p-18, 0x1.34765f9afdbc2p+0, -0x1.8432a91d73372p-2,
    0x1.ce474ca87f364p+8, -0x1.79df885627196p+1, -0x1.f71efe9fe2bd5p-12, 0x1.f51495847e3b6p+2,
    -0x1.a99081e41ebf6p-5, -0x1.c0eddc3777d81p+8
};
static const double controller_b0[2] = {
    0x0p+0, 0x0p+0
};
static const double controller_W1[2] = {
    0x1.3333333333333p-2, 0x1.3333333333333p-2
};
static const double controller_b1[1] = {
    0x0p+0
};
static const double controller_F[50] = {
    0x1.4p+3, 0x0p+0, 0x0p+0, 0x0p+0, 0x0p+0, 0x0p+0, 0x1.0624dd2f1a9fcp-10, 0x0p+0, 0x0p+0, 0x0p+0,
    0x0p+0, 0x0p+0, 0x1.4p+3, 0x0p+0, 0x0p+0, 0x0p+0, 0x0p+0, 0x0p+0, 0x1p+0, 0x0p+0, 0x0p+0,
    0x0p+0, 0x0p+0, 0x0p+0, 0x1.f4p+9, -0x1.0aaaaaaaaaaabp+3, -0x0p+0, -0x0p+0, -0x0p+0, -0x0p+0,
    -0x0p+0, -0x1.b4e81b4e81b4fp-11, -0x0p+0, -0x0p+0, -0x0p+0, -0x0p+0, -0x0p+0,
    -0x1.0aaaaaaaaaaabp+3, -0x0p+0, -0x0p+0, -0x0p+0, -0x0p+0, -0x0p+0, -0x1.aaaaaaaaaaaabp-1,
    -0x0p+0, -0x0p+0, -0x0p+0, -0x0p+0, -0x0p+0, -0x1.a0aaaaaaaaaabp+9
};

static double controller_dot(const double *a, const double *b, int count, double sum)
{
    int j;
    for (j = 0; j < count; ++j) sum += a[j] * b[j];
    return sum;
}

static double controller_relu(double z)
{
    return z > 0 ? z : 0;
}

void controller_step(const double x[CONTROLLER_STATES], double u[CONTROLLER_INPUTS])
{
    double h0[2];
    double v[1];
    int i;
    for (i = 0; i < 2; ++i) h0[i] = controller_relu(controller_dot(controller_W0 + 5 * i, x, 5, controller_b0[i]));
    for (i = 0; i < 1; ++i) v[i] = controller_dot(controller_W1 + 2 * i, h0, 2, controller_b1[i]);
    u[0] = v[0] > 0x1.24d739d8c2b7p-2 ? 0x1.24d739d8c2b7p-2 : v[0] < -0x1.b0f782799b5bp-1 ? -0x1.b0f782799b5bp-1 : v[0];
}

int controller_in_set(const double x[CONTROLLER_STATES])
{
    int i;
    for (i = 0; i < 10; ++i)
        if (!(controller_dot(controller_F + 5 * i, x, 5, 0) <= 0x1.fffffffffffdap-1)) return 0;
    return 1;
}
