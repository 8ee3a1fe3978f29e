// Direct sampling of the energy of `rare.lorenz96`: lorenz96 ORBITS LEVEL...
// Prints how many orbits reach each level at the steps 21 to 40, and then the CPU seconds.
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { SITES = 16, LANES = 8, BURN_IN = 20, HORIZON = 40, STEPS = 8 };
static const double STEP = 0.25 / STEPS, FORCING = 8;
typedef double lanes __attribute__((vector_size(8 * LANES)));

// One stage of the classical Runge-Kutta scheme.
static inline void stage(const lanes *x, const lanes *at, lanes *next, lanes *sum, double weight, double ahead) {
    for (int i = 0; i < SITES; i++) {
        lanes rate = (at[(i + 1) % SITES] - at[(i + SITES - 2) % SITES]) * at[(i + SITES - 1) % SITES] - at[i] + FORCING;
        sum[i] += weight * STEP * rate;
        next[i] = x[i] + ahead * STEP * rate;
    }
}

static void interval(lanes *x) {
    for (int step = 0; step < STEPS; step++) {
        lanes one[SITES], other[SITES], sum[SITES];
        for (int i = 0; i < SITES; i++) sum[i] = x[i];
        stage(x, x, one, sum, 1. / 6, 0.5);
        stage(x, one, other, sum, 1. / 3, 0.5);
        stage(x, other, one, sum, 1. / 3, 1);
        stage(x, one, other, sum, 1. / 6, 0);
        for (int i = 0; i < SITES; i++) x[i] = sum[i];
    }
}

int main(int argc, char **argv) {
    int levels = argc - 2;
    double level[levels];
    long counts[levels];
    for (int k = 0; k < levels; k++) level[k] = atof(argv[k + 2]), counts[k] = 0;
    for (long left = atol(argv[1]); left > 0; left -= LANES) {
        lanes x[SITES], peak = {0};
        for (int i = 0; i < SITES; i++)
            for (int lane = 0; lane < LANES; lane++) x[i][lane] = 15 * drand48() - 5;
        for (int n = 1; n <= HORIZON; n++) {
            interval(x);
            lanes energy = {0};
            for (int i = 0; i < SITES; i++) energy += x[i] * x[i] / (2 * SITES);
            for (int lane = 0; lane < LANES; lane++)
                if (n > BURN_IN && energy[lane] > peak[lane]) peak[lane] = energy[lane];
        }
        for (int lane = 0; lane < LANES; lane++)
            for (int k = 0; k < levels && peak[lane] >= level[k]; k++) counts[k]++;
    }
    for (int k = 0; k < levels; k++) printf("%ld\n", counts[k]);
    printf("%g\n", (double)clock() / CLOCKS_PER_SEC);
}
