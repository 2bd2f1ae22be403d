/* The loop over codewords around srsRAN's decoder, which Python would slow down. */
#include <stdint.h>

typedef int (*Decode)(void *, const int8_t *, uint8_t *, uint32_t, void *);

void decode(Decode one, void *decoder, void *crc, const int8_t *llrs, uint8_t *bits, int words,
            int stride, int message, int sent) {
    for (long word = 0; word < words; word++) {
        uint8_t *out = bits + word * message;
        one(decoder, llrs + word * stride, out, sent, crc);
    }
}
