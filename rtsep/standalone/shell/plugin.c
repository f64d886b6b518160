#include "plugin.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef __x86_64__
#include <cpuid.h>
#include <xmmintrin.h>
#endif

enum { LINE_BYTES = 64, FLUSH_DENORMALS = 0x8040 };

/* While sound is running, a new image is loaded at this pace, so that no callback is long. */
enum { LOADED_BYTES_PER_FRAME = 8192 };

/* A rate with no image of its own takes the nearest, up to this ratio. */
static const double FURTHEST_RATE = 1.4;

static const uint32_t ZEROS = 0xFFFFFFFF;

typedef int32_t Process(void *hosted, int64_t first, int64_t frames, int64_t fade, int64_t step);

#ifdef __x86_64__
static bool has_all(uint32_t bits, uint32_t wanted) { return (bits & wanted) == wanted; }

/* 0 for x86-64-v3, 1 for x86-64-v4, and -1 for anything older. */
static int processor_level(void) {
    uint32_t a, b, c, d, extended, saved_by_system;
    const uint32_t basic = bit_SSE3 | bit_SSSE3 | bit_SSE4_1 | bit_SSE4_2 | bit_POPCNT | bit_AVX |
                           bit_FMA | bit_F16C | bit_MOVBE | bit_OSXSAVE;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has_all(c, basic)) return -1;
    if (!__get_cpuid(0x80000001, &a, &b, &c, &d) || !has_all(c, bit_LZCNT)) return -1;
    if (!__get_cpuid_count(7, 0, &a, &extended, &c, &d)) return -1;
    __asm__ volatile("xgetbv" : "=a"(saved_by_system), "=d"(d) : "c"(0));
    if (!has_all(saved_by_system, 0x06) || !has_all(extended, bit_AVX2 | bit_BMI | bit_BMI2))
        return -1;
    const uint32_t wide = bit_AVX512F | bit_AVX512DQ | bit_AVX512CD | bit_AVX512BW | bit_AVX512VL;
    return has_all(saved_by_system, 0xE6) && has_all(extended, wide);
}
#else
static int processor_level(void) { return 0; }
#endif

bool open_instance(Instance *instance) {
    int level = processor_level();
    if (level < 0) {
        fprintf(stderr, "%s needs a processor with AVX2 and FMA.\n", product.title);
        return false;
    }
    if (level >= product.processor_count) level = product.processor_count - 1;
    instance->functions = product.functions[level];
    for (int index = 0; index < product.parameter_count; index++)
        instance->values[index] = product.parameters[index].initial;
    return true;
}

void close_instance(Instance *instance) {
    free(instance->allocation);
    instance->allocation = NULL;
    instance->images = NULL;
}

float legal_value(const Parameter *parameter, double value) {
    if (value != value) return parameter->initial;
    if (value < parameter->low) return parameter->low;
    if (value > parameter->high) return parameter->high;
    if (parameter->kind >= SWITCH) return (float)(int)(value + 0.5);
    return (float)value;
}

void set_value(Instance *instance, int index, double value) {
    float legal = legal_value(&product.parameters[index], value);
    atomic_store_explicit(&instance->values[index], legal, memory_order_relaxed);
}

static const Image *choose_image(const Image *images, const _Atomic float *values) {
    for (int index = 0; index < product.parameter_count; index++) {
        int stride = product.parameters[index].image_stride;
        if (stride) images += stride * (int)values[index];
    }
    return images;
}

uint32_t delay_frames(const Instance *instance, const _Atomic float *values) {
    return choose_image(instance->images ? instance->images : product.images, values)->delay_frames;
}

static const uint32_t *row_of(Table table, uint32_t row, int columns) {
    return (const uint32_t *)(product.pool + table.offset) + row * columns;
}

static void set_word(Instance *instance, uint32_t offset, uintptr_t value) {
    memcpy(instance->memory + offset, &value, sizeof value);
}

static bool is_loaded(const Instance *instance) {
    return instance->runs_loaded == instance->image->runs.rows;
}

/* Load about this many more bytes of the image. After the last, fill in its addresses. */
static void load(Instance *instance, int64_t bytes) {
    const Image *image = instance->image;
    while (bytes > 0 && !is_loaded(instance)) {
        const uint32_t *run = row_of(image->runs, instance->runs_loaded++, 3);
        if (run[2] == ZEROS)
            memset(instance->memory + run[0], 0, run[1]);
        else
            memcpy(instance->memory + run[0], product.pool + run[2], run[1]);
        bytes -= run[1];
    }
    if (!is_loaded(instance)) return;
    for (uint32_t row = 0; row < image->pointers.rows; row++) {
        const uint32_t *pointer = row_of(image->pointers, row, 2);
        set_word(instance, pointer[0], (uintptr_t)(instance->memory + pointer[1]));
    }
    for (uint32_t row = 0; row < image->calls.rows; row++) {
        const uint32_t *call = row_of(image->calls, row, 2);
        set_word(instance, call[0], (uintptr_t)instance->functions[call[1]]);
    }
}

static void load_whole(Instance *instance, const Image *image) {
    instance->image = image;
    instance->runs_loaded = 0;
    load(instance, INT64_MAX);
}

void reset_instance(Instance *instance) {
    if (!instance->images) return;
    const Image *wanted = choose_image(instance->images, instance->values);
    if (instance->has_sounded || instance->image != wanted) load_whole(instance, wanted);
    instance->has_sounded = false;
    instance->fade = product.fade_frames;
    instance->fade_step = 0;
}

static const Image *images_for(double sample_rate) {
    const Image *images = NULL;
    double least = FURTHEST_RATE;
    for (int index = 0; index < product.rate_count && sample_rate > 0; index++) {
        double ratio = sample_rate / product.rates[index];
        if (ratio < 1) ratio = 1 / ratio;
        if (ratio < least) {
            least = ratio;
            images = product.images + index * product.images_per_rate;
        }
    }
    return images;
}

bool prepare_instance(Instance *instance, double sample_rate) {
    const Image *images = images_for(sample_rate);
    if (images && images == instance->images) return true;
    close_instance(instance);
    if (!images) {
        fprintf(stderr, "%s cannot run at %g Hz. Use a rate from %d to %d Hz.\n", product.title,
                sample_rate, product.rates[0], product.rates[product.rate_count - 1]);
        return false;
    }
    size_t size = 0;
    for (int index = 0; index < product.images_per_rate; index++)
        if (images[index].size_bytes > size) size = images[index].size_bytes;
    if (!(instance->allocation = malloc(size + LINE_BYTES))) {
        fprintf(stderr, "%s has run out of memory.\n", product.title);
        return false;
    }
    instance->memory = instance->allocation + -(uintptr_t)instance->allocation % LINE_BYTES;
    instance->images = images;
    /* This brings in every page that a later change of image needs, of the file and of memory. */
    for (int index = 0; index < product.images_per_rate; index++)
        load_whole(instance, images + index);
    reset_instance(instance);
    return true;
}

static void play_silence(Instance *instance, uint32_t first, uint32_t frames) {
    for (int channel = MIX_LEFT; channel < FIRST_OUTPUT_LEFT + 2 * product.output_count; channel++)
        if (instance->channels[channel])
            memset(instance->channels[channel] + first, 0, frames * sizeof(float));
}

static void play(Instance *instance, uint32_t first, uint32_t frames) {
    const Image *image = instance->image;
    float *values = (float *)(instance->memory + image->values);
    for (int index = 0; index < product.parameter_count; index++)
        values[index] = atomic_load_explicit(&instance->values[index], memory_order_relaxed);
    memcpy(instance->memory + image->channels, instance->channels,
           (FIRST_OUTPUT_LEFT + 2 * product.output_count) * sizeof(float *));
    Process *process = *(Process **)(instance->memory + image->process);
#ifdef __x86_64__
    /* The engine does this too, but not if its kernels were compiled on another kind of machine. */
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | FLUSH_DENORMALS);
#endif
    process(instance->memory + image->hosted, first, frames, instance->fade, instance->fade_step);
#ifdef __x86_64__
    _mm_setcsr(mode);
#endif
    instance->fade += instance->fade_step * frames;
}

/* For another latency or method, the sound fades out, the image loads, and the sound fades in. */
void run_instance(Instance *instance, uint32_t first, uint32_t frames) {
    if (!instance->images) {
        play_silence(instance, first, frames);
        return;
    }
    if (!instance->has_sounded) reset_instance(instance);
    const Image *wanted = choose_image(instance->images, instance->values);
    while (frames) {
        uint32_t count = frames;
        instance->has_sounded = true;
        if (instance->image != wanted && instance->fade <= 0) {
            instance->image = wanted;
            instance->runs_loaded = 0;
            instance->fade = -(int64_t)wanted->delay_frames;
        }
        if (instance->fade > product.fade_frames) instance->fade = product.fade_frames;
        if (!is_loaded(instance)) {
            if (count > (uint32_t)product.fade_frames) count = product.fade_frames;
            load(instance, (int64_t)count * LOADED_BYTES_PER_FRAME);
            play_silence(instance, first, count);
        } else if (instance->image != wanted) {
            if (count > instance->fade) count = (uint32_t)instance->fade;
            instance->fade_step = -1;
            play(instance, first, count);
        } else {
            instance->fade_step = instance->fade < product.fade_frames;
            play(instance, first, count);
        }
        first += count;
        frames -= count;
    }
}
