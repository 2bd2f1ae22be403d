#include <cstdint>
#include <itpp/comm/convcode.h>

extern "C" void decode(double *llrs, uint8_t *bits, int frames, int length) {
    itpp::Convolutional_Code code;
    itpp::ivec generators(2);
    generators(0) = 0133;
    generators(1) = 0171;
    code.set_generator_polynomials(generators, 7);
    const int coded = 2 * (length + 6);
    for (int frame = 0; frame < frames; frame++) {
        const itpp::bvec decoded = code.decode_tail(itpp::vec(llrs + frame * coded, coded));
        for (int i = 0; i < length; i++)
            *bits++ = int(decoded(i));
    }
}
