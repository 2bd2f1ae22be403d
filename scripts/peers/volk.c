/* VOLK's add-compare-select kernel, with the traceback that it leaves to its caller. */
#include <stdint.h>
#include <string.h>
#include <volk/volk.h>

void decode(uint8_t *soft, uint8_t *bits, int frames, int length) {
    const int generators[2] = {0155, 0117}; /* lowest bit first */
    const int steps = length + 6;
    _Alignas(64) uint8_t metrics[128], table[64];
    uint64_t *survivors = volk_malloc(8 * steps, 64);
    for (int i = 0; i < 64; i++)
        table[i] = 255 * __builtin_parity(2 * (i % 32) & generators[i / 32]);
    for (int frame = 0; frame < frames; frame++, soft += 2 * steps, bits += length) {
        memset(metrics, 63, 64);
        metrics[0] = 0;
        memset(survivors, 0, 8 * steps);
        volk_8u_x4_conv_k7_r2_8u(metrics + 64, metrics, soft, (uint8_t *)survivors, length, 6, table);
        unsigned state = 0;
        for (int step = steps - 1; step >= 6; step--) {
            unsigned oldest = survivors[step] >> state & 1;
            bits[step - 6] = oldest;
            state = state >> 1 | oldest << 5;
        }
    }
    volk_free(survivors);
}
