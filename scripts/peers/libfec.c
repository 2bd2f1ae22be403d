#include <fec.h>
#include <stdint.h>

void decode(uint8_t *soft, uint8_t *bits, int frames, int length) {
    int generators[2] = {0155, 0117}; /* lowest bit first */
    uint8_t packed[length / 8 + 1];
    void *decoder = create_viterbi27(length);
    set_viterbi27_polynomial(generators);
    for (int frame = 0; frame < frames; frame++, soft += 2 * (length + 6)) {
        init_viterbi27(decoder, 0);
        update_viterbi27_blk(decoder, soft, length + 6);
        chainback_viterbi27(decoder, packed, length, 0);
        for (int i = 0; i < length; i++)
            *bits++ = packed[i / 8] >> (7 - i % 8) & 1;
    }
    delete_viterbi27(decoder);
}
