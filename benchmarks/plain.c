/* The loop that a user would write: one orbit at a time, with the library's sin and cos.
 *
 *   cc -O3 -march=native -DIKEDA plain.c -lm -o plain && ./plain PARAMETER STEPS CUT_OFF HORIZON ESCAPES
 *
 * -DSHEAR and -DFOOD_CHAIN give the flows of long_lived.py, with STEPS Runge-Kutta steps in an interval.
 * It draws starts until so many ESCAPES have come after CUT_OFF, and prints their rate for each interval.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define EACH for (int i = 0; i < D; i++)
#define INTERVAL 50.

#if defined IKEDA
enum { D = 2 };
static const double LOW[] = {0, -1.5}, HIGH[] = {1.5, 0.5};

static int escapes(double *z, double a, int steps) {
    double x = z[0], y = z[1], turn = 0.4 - 6 / (1 + x * x + y * y), c = cos(turn), s = sin(turn);
    z[0] = a + 0.9 * (x * c - y * s), z[1] = 0.9 * (x * s + y * c);
    return z[1] > 2.5;
}
#else
#if defined FOOD_CHAIN
enum { D = 3 };
static const double LOW[] = {0.4, 0.15, 0.7}, HIGH[] = {0.8, 0.4, 1};
#define IS_OUT(z) (z[2] < 0.3)

static inline void rates(const double *z, double *d, double K) {
    double R = z[0], C = z[1], P = z[2], grazing = 2.009 * R / (R + 0.16129), hunting = 2.876 * C / (C + 0.5);
    d[0] = R * (1 - R / K) - 0.4 * C * grazing;
    d[1] = 0.4 * C * (grazing - 1) - 0.08 * P * hunting;
    d[2] = 0.08 * P * (hunting - 1);
}
#else
enum { D = 9 };
static const double LOW[] = {0.1, -0.1, -0.1, -0.1, -0.1, -0.1, -0.1, -0.1, -0.1};
static const double HIGH[] = {0.5, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1};
#define IS_OUT(z) (z[0] > 0.95)

static inline void rates(const double *z, double *d, double Re) {
    double a1 = z[0], a2 = z[1], a3 = z[2], a4 = z[3], a5 = z[4], a6 = z[5], a7 = z[6], a8 = z[7], a9 = z[8];
    const double A = 0.5, B = M_PI / 2, G = 1, s6 = sqrt(6), s32 = sqrt(1.5), nu = 1 / Re;
    const double ag = sqrt(A * A + G * G), bg = sqrt(B * B + G * G), k = sqrt(A * A + B * B + G * G);
    const double k1 = A * B * G / (ag * bg), k2 = A * B * G / (ag * k);
    const double c1 = s32 * B * G / k, c2 = s32 * B * G / bg, c3 = A / s6;
    d[0] = B * B * nu * (1 - a1) - c1 * a6 * a8 + c2 * a2 * a3;
    d[1] = -(4 * B * B / 3 + G * G) * nu * a2 + 10 * G * G / (3 * s6 * ag) * a4 * a6
           - G * G / (s6 * ag) * a5 * a7 - k2 / s6 * a5 * a8 - c2 * (a1 * a3 + a3 * a9);
    d[2] = -(B * B + G * G) * nu * a3 + 2 * k1 / s6 * (a4 * a7 + a5 * a6)
           + (B * B * (3 * A * A + G * G) - 3 * G * G * (A * A + G * G)) / (s6 * ag * bg * k) * a4 * a8;
    d[3] = -(3 * A * A + 4 * B * B) / 3 * nu * a4 - c3 * a1 * a5 - 10 * A * A / (3 * s6 * ag) * a2 * a6
           - s32 * k1 * a3 * a7 - s32 * A * A * B * B / (ag * bg * k) * a3 * a8 - c3 * a5 * a9;
    d[4] = -(A * A + B * B) * nu * a5 + c3 * a1 * a4 + A * A / (s6 * ag) * a2 * a7 - k2 / s6 * a2 * a8
           + c3 * a4 * a9 + 2 * k1 / s6 * a3 * a6;
    d[5] = -(3 * A * A + 4 * B * B + 3 * G * G) / 3 * nu * a6 + c3 * a1 * a7 + c1 * a1 * a8
           + 10 * (A * A - G * G) / (3 * s6 * ag) * a2 * a4 - 4 / s6 * k1 * a3 * a5 + c3 * a7 * a9
           + c1 * a8 * a9;
    d[6] = -k * k * nu * a7 - c3 * (a1 * a6 + a6 * a9) + (G * G - A * A) / (s6 * ag) * a2 * a5
           + k1 / s6 * a3 * a4;
    d[7] = -k * k * nu * a8 + 2 * k2 / s6 * a2 * a5
           + G * G * (3 * A * A - B * B + 3 * G * G) / (s6 * ag * bg * k) * a3 * a4;
    d[8] = -9 * B * B * nu * a9 + c2 * a2 * a3 - c1 * a6 * a8;
}
#endif

static int escapes(double *z, double p, int steps) {
    double h = INTERVAL / steps, a[D], b[D], c[D], d[D], w[D];
    while (steps--) {
        rates(z, a, p);
        EACH w[i] = z[i] + h / 2 * a[i];
        rates(w, b, p);
        EACH w[i] = z[i] + h / 2 * b[i];
        rates(w, c, p);
        EACH w[i] = z[i] + h * c[i];
        rates(w, d, p);
        EACH z[i] += h / 6 * (a[i] + 2 * b[i] + 2 * c[i] + d[i]);
    }
    return IS_OUT(z) || !isfinite(z[0]);
}
#endif

int main(int count, char **words) {
    if (count != 6) return 2;
    double parameter = atof(words[1]), z[D];
    long steps = atol(words[2]), cut_off = atol(words[3]), horizon = atol(words[4]), wanted = atol(words[5]);
    long iterations = 0, late = 0, lived = 0;
    while (late < wanted) {
        EACH z[i] = LOW[i] + (HIGH[i] - LOW[i]) * drand48();
        long t = 1;
        while (t < horizon && !escapes(z, parameter, steps)) t++;
        iterations += t;
        if (t > cut_off && t < horizon) late++, lived += t - cut_off;
    }
    printf("{\"rate\": %.6g, \"iterations\": %ld, \"seconds\": %.4f}\n", -log1p(-(double)late / lived),
           iterations, (double)clock() / CLOCKS_PER_SEC);
}
