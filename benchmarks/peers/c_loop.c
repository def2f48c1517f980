/* Milstein's scheme for the reference workload, on 128 paths at once. The model's numbers, LANES
   and SAVES come from the compiler's command line. */
#include <math.h>
#include <stdint.h>

static inline uint64_t rotated(uint64_t word, int by) { return word << by | word >> (64 - by); }

static uint64_t split_mix(uint64_t *count) {
    uint64_t word = *count += 0x9E3779B97F4A7C15u;
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9u;
    word = (word ^ word >> 27) * 0x94D049BB133111EBu;
    return word ^ word >> 31;
}

/* A pair for each lane, from one word of xoshiro256++. */
static inline void draw(uint64_t s[restrict 4][LANES], float z[restrict 2][LANES]) {
    float radius[LANES], angle[LANES];
    for (int i = 0; i < LANES; i++) {
        uint64_t word = rotated(s[0][i] + s[3][i], 23) + s[0][i];
        uint64_t c = s[2][i] ^ s[0][i], d = s[3][i] ^ s[1][i];
        s[2][i] = c ^ s[1][i] << 17;
        s[0][i] ^= d;
        s[1][i] ^= c;
        s[3][i] = rotated(d, 45);
        radius[i] = (int32_t)(word >> 33 | 1) * 0x1p-31f;
        angle[i] = (int32_t)word * (float)(M_PI * 0x1p-31);
    }
    /* Apart, or the compiler makes one scalar sincosf of them. */
    for (int i = 0; i < LANES; i++) radius[i] = sqrtf(-2 * logf(radius[i]));
    for (int i = 0; i < LANES; i++) z[0][i] = radius[i] * cosf(angle[i]);
    for (int i = 0; i < LANES; i++) z[1][i] = radius[i] * sinf(angle[i]);
}

void solve(uint64_t seed, int64_t paths, double saved[restrict SAVES][2][paths]) {
    seed = split_mix(&seed);
    for (int64_t first = 0; first < paths; first += LANES) {
        _Alignas(64) uint64_t s[4][LANES];
        _Alignas(64) double xs[LANES], ys[LANES];
        _Alignas(64) float z[2][LANES];
        for (int i = 0; i < LANES; i++) {
            for (int j = 0; j < 4; j++) s[j][i] = split_mix(&seed);
            xs[i] = X0, ys[i] = Y0;
        }
        for (int save = 0; save < SAVES; save++) {
            for (int step = 0; step < STEPS / SAVES; step++) {
                draw(s, z);
                for (int i = 0; i < LANES; i++) {
                    double x = xs[i], y = ys[i], eaten = BETA * DT * x * y / (THETA + x);
                    double a = S1 * sqrt(DT) * z[0][i], b = S2 * sqrt(DT) * z[1][i];
                    double next_x = x * (1 + R * DT - R * DT / K * x) - eaten;
                    double next_y = y * (1 - D * DT - GAMMA * DT * y / (L + y)) + E * eaten;
                    next_x += (x - X_STAR) * (a * (1 + 0.5 * a) - 0.5 * DT * S1 * S1);
                    next_y += (y - Y_STAR) * (b * (1 + 0.5 * b) - 0.5 * DT * S2 * S2);
                    xs[i] = x > 0 ? fmax(next_x, 0) : 0;
                    ys[i] = y > 0 ? fmax(next_y, 0) : 0;
                }
            }
            for (int i = 0; i < LANES; i++) {
                saved[save][0][first + i] = xs[i];
                saved[save][1][first + i] = ys[i];
            }
        }
    }
}
