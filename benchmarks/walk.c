/* Speed yardstick: the paper's isotropic walk on N coupled Henon maps, with the
 * orbit held in doubles (docs/design.md, "Engines"). One walker, one core.
 *
 *   cc -O3 -march=native -ffast-math -DN=2 walk.c -o walk -lm
 *   ./walk T_MAX KAPPA_GUESS SECONDS [SEED]
 *
 * It learns the weights for SECONDS, walks with them frozen for SECONDS, and
 * prints the frozen walk's figures as JSON. It is a yardstick, not a design:
 * no error bars, and no mass beyond T_MAX in the normalisation.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define LONGEST 500 /* beyond this the step length underflows a double */
#define B 0.3
#define K 0.4
#define BOX 4.0
#define LINEAR 1e-8 /* below this, an offset's square is lost in rounding */
#define NEXT(i) ((i) + 1 == N ? 0 : (i) + 1)

typedef double Row[N];

/* Row n + 1 holds x at time n, so row 0 holds the initial y. */
static Row A, orbit[LONGEST + 3], trial[LONGEST + 3], offset[LONGEST + 3];
static double ln_rho[LONGEST + 1], ln_sigma[LONGEST + 1], visits[LONGEST + 1];
static double iterations;
static int t, t_max;
static uint64_t rng[4];

static inline uint64_t rotate(uint64_t x, int k) { return x << k | x >> (64 - k); }

static inline double uniform(void) { /* xoshiro256++ */
    uint64_t out = rotate(rng[0] + rng[3], 23) + rng[0], shifted = rng[1] << 17;
    rng[2] ^= rng[0], rng[3] ^= rng[1], rng[1] ^= rng[2], rng[0] ^= rng[3];
    rng[2] ^= shifted, rng[3] = rotate(rng[3], 45);
    return ((out >> 11) + 0.5) * 0x1p-53;
}

static inline double normal(void) { /* Box-Muller in batches, so that it vectorises */
    static double pool[1024], radius[512], angle[512];
    static int used = 1024;
    if (used == 1024) {
        for (int i = 0; i < 512; i++) radius[i] = uniform(), angle[i] = 2 * M_PI * uniform();
        for (int i = 0; i < 512; i++) radius[i] = sqrt(-2 * log(radius[i]));
        for (int i = 0; i < 512; i++) pool[i] = radius[i] * cos(angle[i]);
        for (int i = 0; i < 512; i++) pool[512 + i] = radius[i] * sin(angle[i]);
        used = 0;
    }
    return pool[used++];
}

static double cpu_seconds(void) { return (double)clock() / CLOCKS_PER_SEC; }

/* One map iteration; true if it leaves the box. */
static inline int escapes(const double *restrict y, const double *restrict x, double *restrict next) {
    int out = 0;
    for (int i = 0; i < N; i++) {
        next[i] = A[i] - x[i] * x[i] + B * y[i] + K * (x[i] - x[NEXT(i)]);
        out |= fabs(next[i]) > BOX;
    }
    return out;
}

/* Escape time of the start moved by `length` in a random direction, or 0 if it
 * lands outside the box. Rows from *handover - 1 on are left in `trial`. */
static inline int propose(double length, int *handover) {
    double norm2 = 0, size = 0;
    int outside = 0, m = 1;
    for (int n = 0; n < 2; n++)
        for (int i = 0; i < N; i++) offset[n][i] = normal(), norm2 += offset[n][i] * offset[n][i];
    double scale = length / sqrt(norm2);
    for (int n = 0; n < 2; n++)
        for (int i = 0; i < N; i++) {
            offset[n][i] *= scale;
            outside |= fabs(orbit[n][i] + offset[n][i]) > BOX;
            size = fmax(size, fabs(offset[n][i]));
        }
    if (outside) return 0;

    for (; size < LINEAR && m <= t; m++) {
        size = 0;
        for (int i = 0; i < N; i++) {
            offset[m + 1][i] = (K - 2 * orbit[m][i]) * offset[m][i] + B * offset[m - 1][i] - K * offset[m][NEXT(i)];
            size = fmax(size, fabs(offset[m + 1][i]));
        }
    }
    for (int n = m - 1; n <= m; n++)
        for (int i = 0; i < N; i++) trial[n][i] = orbit[n][i] + offset[n][i];
    *handover = m;
    if (m == t + 1) return t;
    while (m <= t_max && !escapes(trial[m - 1], trial[m], trial[m + 1])) m++;
    return m;
}

static inline void step(double ln_f) {
    int from = t, handover = 1;
    double radius = -log(uniform());
    int to = propose(radius * exp(ln_sigma[from]), &handover);
    iterations += to > t_max ? t_max : to;
    if (to >= 1 && to <= t_max) {
        double d = ln_sigma[from] - ln_sigma[to];
        if (to == from || log(uniform()) < ln_rho[from] - ln_rho[to] + d + radius * (1 - exp(d))) {
            for (int n = 0; n < handover - 1; n++)
                for (int i = 0; i < N; i++) orbit[n][i] += offset[n][i];
            memcpy(orbit[handover - 1], trial[handover - 1], sizeof(Row) * (to + 3 - handover));
            t = to;
        }
    }
    ln_rho[t] += ln_f;
    ln_sigma[from] += to == from ? ln_f : to < from ? -ln_f : 0;
    visits[t]++;
}

/* Walks for `seconds` and returns the round trips completed. */
static int walk(double ln_f, double seconds) {
    static int descending;
    int trips = 0;
    for (double end = cpu_seconds() + seconds; cpu_seconds() < end;)
        for (int k = 0; k < 50000; k++) {
            step(ln_f);
            if (t == t_max) descending = 1;
            else if (t == 1 && descending) descending = 0, trips++;
        }
    return trips;
}

int main(int argc, char **argv) {
    t_max = argc > 3 ? atoi(argv[1]) : 0;
    if (t_max < 2 || t_max > LONGEST) return fputs("usage: walk T_MAX(2..500) KAPPA_GUESS SECONDS [SEED]\n", stderr), 2;
    double kappa = atof(argv[2]), seconds = atof(argv[3]);
    for (int i = 0; i < 4; i++) rng[i] = 0x9e3779b97f4a7c15u * (i + 1 + 4u * (argc > 4 ? atoi(argv[4]) : 0));
    for (int i = 0; i < N; i++) A[i] = N == 1 ? 5 : 3 + 2.0 * i / (N - 1);
    for (int n = 1; n <= t_max; n++) ln_rho[n] = -kappa * n, ln_sigma[n] = fmin(0.5, 3.8 - 1.33 * n);
    do
        for (int i = 0; i < N; i++) orbit[0][i] = BOX * (2 * uniform() - 1), orbit[1][i] = BOX * (2 * uniform() - 1);
    while (!escapes(orbit[0], orbit[1], orbit[2]));
    t = 1;

    for (int stage = 13; stage <= 20; stage++) walk(ldexp(1, -stage), seconds / 8);
    memset(visits, 0, sizeof visits);
    iterations = 0;
    double start = cpu_seconds();
    int trips = walk(0, seconds);
    double spent = cpu_seconds() - start, steps = 0, total = 0;
    for (int n = 1; n <= t_max; n++) steps += visits[n], total += visits[n] * exp(ln_rho[n] - ln_rho[1]);
    printf("{\"N\": %d, \"t_max\": %d, \"round_trips\": %d, \"steps\": %.0f, \"map_iterations\": %.0f, "
           "\"cpu_seconds\": %.3f, \"ln_rho_t_max\": %.3f}\n",
           N, t_max, trips, steps, iterations, spent, ln_rho[t_max] - ln_rho[1] + log(visits[t_max] / total));
}
