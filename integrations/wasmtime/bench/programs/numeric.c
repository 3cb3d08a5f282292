// Dense numeric loops: a matrix product, a stencil, an FFT, an n-body step and an edit distance.
#include "workload.h"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

// As in a library, a kernel knows neither its sizes nor where its arrays are.
#define KERNEL __attribute__((noinline))

static double *random_doubles(size_t count) {
    double *values = malloc(count * sizeof *values);
    for (size_t i = 0; i < count; i++) values[i] = random_below(2001) / 1000.0 - 1;
    return values;
}

KERNEL void multiply(int n, const double *a, const double *b, double *product) {
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) {
            double sum = 0;
            for (int k = 0; k < n; k++) sum += a[i * n + k] * b[k * n + j];
            product[i * n + j] = sum;
        }
}

KERNEL void smooth(int n, const double *from, double *to) {
    for (int i = 1; i < n - 1; i++)
        for (int j = 1; j < n - 1; j++) {
            const double *cell = &from[i * n + j];
            to[i * n + j] = 0.2 * (cell[0] + cell[-1] + cell[1] + cell[-n] + cell[n]);
        }
}

// Leaves its result in bit-reversed order.
KERNEL void fourier(int n, double *re, double *im) {
    for (int half = n / 2; half > 0; half /= 2) {
        double step_re = cos(M_PI / half), step_im = -sin(M_PI / half);
        for (int start = 0; start < n; start += 2 * half) {
            double w_re = 1, w_im = 0;
            for (int i = start, j = start + half; i < start + half; i++, j++) {
                double d_re = re[i] - re[j], d_im = im[i] - im[j];
                re[i] += re[j];
                im[i] += im[j];
                re[j] = d_re * w_re - d_im * w_im;
                im[j] = d_re * w_im + d_im * w_re;
                double next_re = w_re * step_re - w_im * step_im;
                w_im = w_re * step_im + w_im * step_re;
                w_re = next_re;
            }
        }
    }
}

struct body {
    double position[3], velocity[3], mass;
};

KERNEL void attract(int n, struct body *bodies) {
    for (struct body *a = bodies; a < bodies + n; a++) {
        for (struct body *b = a + 1; b < bodies + n; b++) {
            double d[3], square = 0.01;
            for (int k = 0; k < 3; k++) {
                d[k] = a->position[k] - b->position[k];
                square += d[k] * d[k];
            }
            double pull = 0.001 / (square * sqrt(square));
            for (int k = 0; k < 3; k++) {
                a->velocity[k] -= d[k] * b->mass * pull;
                b->velocity[k] += d[k] * a->mass * pull;
            }
        }
        for (int k = 0; k < 3; k++) a->position[k] += 0.001 * a->velocity[k];
    }
}

KERNEL int edit_distance(int n, const char *a, const char *b, int *row) {
    for (int j = 0; j <= n; j++) row[j] = j;
    for (int i = 0; i < n; i++) {
        int diagonal = row[0]++;
        for (int j = 1; j <= n; j++) {
            int replace = diagonal + (a[i] != b[j - 1]);
            diagonal = row[j];
            int shift = 1 + (row[j - 1] < diagonal ? row[j - 1] : diagonal);
            row[j] = replace < shift ? replace : shift;
        }
    }
    return row[n];
}

static void report(const char *name, const void *result, size_t doubles) {
    printf("%s %llx\n", name, checksum(result, doubles * sizeof(double)));
}

int main(void) {
    enum { SIDE = 100, CELLS = SIDE * SIDE, POINTS = 1 << 14, BODIES = 100, LETTERS = 700 };
    double *a = random_doubles(CELLS), *b = random_doubles(CELLS), *c = random_doubles(CELLS);
    multiply(SIDE, a, b, c);
    report("product", c, CELLS);

    for (int i = 0; i < 20; i++) smooth(SIDE, a, b), smooth(SIDE, b, a);
    report("stencil", a, CELLS);

    double *re = random_doubles(POINTS), *im = random_doubles(POINTS);
    for (int i = 0; i < 2; i++) fourier(POINTS, re, im);
    report("fourier", re, POINTS);

    struct body *bodies = (struct body *)random_doubles(BODIES * 7);
    for (int i = 0; i < 25; i++) attract(BODIES, bodies);
    report("bodies", bodies, BODIES * 7);

    char *text = malloc(4 * LETTERS);
    write_document(text, 4 * LETTERS);
    int *row = malloc((LETTERS + 1) * sizeof *row);
    printf("distance %d\n", edit_distance(LETTERS, text, text + LETTERS, row));
}
