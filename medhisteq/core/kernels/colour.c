/* Extract and replace the brightness of RGB or RGBA pixels; see colour_reference.py. */
#include <float.h>

#include "typed.h"

#define CHUNK 512

/* A constant number of channels lets the compiler turn the interleaving into shuffles. */
#define BY_CHANNELS(loop, ...) (channels == 3 ? loop(3, __VA_ARGS__) : loop(4, __VA_ARGS__))

/* The result is NaN if any input is, as in NumPy. */
#define HIGHER(a, b) ((a) > (b) || (a) != (a) ? (a) : (b))

#define BRIGHTNESS(T, LUMA) \
    INLINED void measure_##T(size_t channels, const T *pixels, size_t size, int by_value, \
                             T *restrict out) \
    { \
        for (size_t i = 0; by_value && i < size; i++) { \
            T r = pixels[i * channels], g = pixels[i * channels + 1], b = pixels[i * channels + 2]; \
            T higher = HIGHER(r, g); \
            out[i] = HIGHER(higher, b); \
        } \
        for (size_t i = 0; !by_value && i < size; i++) { \
            T r = pixels[i * channels], g = pixels[i * channels + 1], b = pixels[i * channels + 2]; \
            out[i] = (T)(LUMA); \
        } \
    }
/* x / 1000 is (x / 8) / 125, which fits 16-bit lanes. */
BRIGHTNESS(uint8_t, (uint16_t)((uint16_t)(37 * r + 73 * g + 14 * b
                                          + ((uint16_t)(3 * r + 3 * g + 2 * b + 500) >> 3)) / 125))
BRIGHTNESS(uint16_t, (299u * r + 587u * g + 114u * b + 500) / 1000)
BRIGHTNESS(float, (299.0 * r + 587.0 * g + 114.0 * b) / 1000)

VECTORIZED void brightness(Items pixels, size_t channels, int by_value, Items out)
{
    if (pixels.type == U8)
        BY_CHANNELS(measure_uint8_t, pixels.at, out.size, by_value, out.at);
    else if (pixels.type == U16)
        BY_CHANNELS(measure_uint16_t, pixels.at, out.size, by_value, out.at);
    else
        BY_CHANNELS(measure_float, pixels.at, out.size, by_value, out.at);
}

typedef struct {
    float channel[4][CHUNK], wanted[CHUNK];
} Planar;

#define PLANAR(T, ROUNDED) \
    INLINED void unpack_##T(size_t channels, const T *pixels, size_t count, float gain, \
                            Planar *restrict to) \
    { \
        for (size_t i = 0; i < count; i++) \
            for (size_t c = 0; c < channels; c++) \
                to->channel[c][i] = pixels[i * channels + c] * gain; \
    } \
    INLINED void pack_##T(size_t channels, const Planar *from, size_t count, T *restrict out) \
    { \
        for (size_t i = 0; i < count; i++) \
            for (size_t c = 0; c < channels; c++) { \
                float value = from->channel[c][i]; \
                out[i * channels + c] = (T)(ROUNDED); \
            } \
    }
PLANAR(uint8_t, (int32_t)(value + 0.5f))
PLANAR(uint16_t, (int32_t)(value + 0.5f))
PLANAR(float, value)

INLINED float in_gamut(float value, float white)
{
    value = value < 0 ? 0 : value;
    return value > white ? white : value;
}

INLINED void set_luma(Planar *p, size_t count, float white)
{
    for (size_t i = 0; i < count; i++) {
        float wanted = p->wanted[i], green = p->channel[1][i];
        float red = p->channel[0][i] - green, blue = p->channel[2][i] - green;
        green = -0.299f * red - 0.114f * blue;
        red += green;
        blue += green;
        float most = GREATER(red, blue), least = LESSER(red, blue);
        most = GREATER(most, green);
        least = LESSER(least, green);
        float up = (white - wanted) / GREATER(most, FLT_MIN), down = wanted / GREATER(-least, FLT_MIN);
        float room = LESSER(up, down), strength = LESSER(room, 1.0f);
        p->channel[0][i] = in_gamut(wanted + red * strength, white);
        p->channel[1][i] = in_gamut(wanted + green * strength, white);
        p->channel[2][i] = in_gamut(wanted + blue * strength, white);
    }
}

INLINED void set_value(Planar *p, size_t count, float white)
{
    for (size_t i = 0; i < count; i++) {
        float own = GREATER(p->channel[0][i], p->channel[1][i]);
        own = GREATER(own, p->channel[2][i]);
        for (size_t c = 0; c < 3; c++) {
            float share = p->channel[c][i] / own;
            p->channel[c][i] = in_gamut(p->wanted[i] * (own > 0 ? share : 1.0f), white);
        }
    }
}

#define READ_WANTED(T) \
    for (size_t i = 0; i < count; i++) \
        planar.wanted[i] = ((const T *)wanted.at)[done + i]

/* module.c refuses float pixels with an integer output, so NaN is never cast to an integer. */
VECTORIZED void recolour(Items pixels, size_t channels, int by_value, Items wanted, float gain,
                         float white, Items out)
{
    Planar planar;
    for (size_t done = 0; done < wanted.size; done += CHUNK) {
        size_t count = LESSER(CHUNK, wanted.size - done), first = done * channels;
        if (pixels.type == U8)
            BY_CHANNELS(unpack_uint8_t, (uint8_t *)pixels.at + first, count, gain, &planar);
        else if (pixels.type == U16)
            BY_CHANNELS(unpack_uint16_t, (uint16_t *)pixels.at + first, count, gain, &planar);
        else
            BY_CHANNELS(unpack_float, (float *)pixels.at + first, count, gain, &planar);
        if (out.type == U8)
            READ_WANTED(uint8_t);
        else if (out.type == U16)
            READ_WANTED(uint16_t);
        else
            READ_WANTED(float);
        if (by_value)
            set_value(&planar, count, white);
        else
            set_luma(&planar, count, white);
        if (out.type == U8)
            BY_CHANNELS(pack_uint8_t, &planar, count, (uint8_t *)out.at + first);
        else if (out.type == U16)
            BY_CHANNELS(pack_uint16_t, &planar, count, (uint16_t *)out.at + first);
        else
            BY_CHANNELS(pack_float, &planar, count, (float *)out.at + first);
    }
}
