// A plain ray tracer for three unit discs: discs R RAYS SEED. It prints how many rays hit their last disc in each
// twentieth of a unit of time, and the CPU seconds. Rays leave the first disc as the built-in's do.
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define BINS 2000
static uint64_t state;
static long counts[BINS];

static inline double uniform(void) {
    uint64_t z = state += 0x9E3779B97F4A7C15;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
    z = (z ^ z >> 27) * 0x94D049BB133111EB;
    return ((z ^ z >> 31) >> 11) * 0x1p-53;
}

int main(int argc, char **argv) {
    double R = atof(argv[1]), rays = atof(argv[2]);
    double cx[3] = {0, R * sqrt(0.75), R * sqrt(0.75)}, cy[3] = {0, R / 2, -R / 2};
    state = atol(argv[3]) * 0xD1342543DE82EF95;
    for (long ray = 0; ray < rays; ray++) {
        double angle = 3 * uniform() - 1.5, p = 2 * uniform() - 1, q = sqrt(1 - p * p);
        double x = cos(angle), y = sin(angle), u = q * x - p * y, v = q * y + p * x, time = 0;
        for (int last = 0, next = 0; next >= 0; last = next) {
            double flight = INFINITY;
            next = -1;
            for (int disc = 0; disc < 3; disc++) {
                double dx = cx[disc] - x, dy = cy[disc] - y, along = dx * u + dy * v;
                double square = 1 + along * along - dx * dx - dy * dy;
                if (disc != last && along > 0 && square > 0 && along - sqrt(square) < flight)
                    flight = along - sqrt(square), next = disc;
            }
            if (next >= 0) {
                x += flight * u, y += flight * v, time += flight;
                double nx = x - cx[next], ny = y - cy[next], normal = 2 * (u * nx + v * ny) / (nx * nx + ny * ny);
                u -= normal * nx, v -= normal * ny;
            }
        }
        counts[time < BINS / 20 ? (int)(20 * time) : BINS - 1]++;
    }
    printf("{\"seconds\": %g, \"counts\": [", (double)clock() / CLOCKS_PER_SEC);
    for (int bin = 0; bin < BINS; bin++) printf("%ld%s", counts[bin], bin + 1 < BINS ? "," : "]}\n");
}
