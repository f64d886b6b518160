/* What the formats' shells share: the description that `contents.py` writes for each plugin, and an
   instance, which rebuilds the engine's states from an image and calls the exported kernels. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

enum { MOST_PARAMETERS = 64, MOST_OUTPUTS = 8 };

/* In `Instance.channels`. A right channel follows its left. */
enum { INPUT_LEFT = 0, MIX_LEFT = 2, FIRST_OUTPUT_LEFT = 4 };
enum { MOST_CHANNELS = FIRST_OUTPUT_LEFT + 2 * MOST_OUTPUTS };

typedef enum { NUMBER, DECIBELS, HERTZ, SWITCH, BYPASS, CHOICE } Kind;

typedef struct {
    uint32_t id;
    const char *title, *unit;
    Kind kind;
    int group; /* An index in `Product.groups`. */
    float low, high, initial;
    const char *const *labels; /* Of a choice. */
    int image_stride;          /* How many images on the next choice is, or 0. */
} Parameter;

/* A table in the pool, of rows of 32-bit numbers. `images.py` explains each. */
typedef struct {
    uint32_t offset, rows;
} Table;

typedef struct {
    uint32_t size_bytes, delay_frames;
    Table runs, pointers, calls;
    uint32_t hosted, process, values, channels; /* Offsets of a `Hosted` and of its fields. */
} Image;

typedef void Function(void);

typedef struct {
    const char *title, *version;
    uint32_t class_id[4];
    int parameter_count, group_count, output_count, rate_count, images_per_rate, processor_count;
    int fade_frames;
    const Parameter *parameters;
    const char *const *groups, *const *outputs;
    const int *rates;
    const Image *images;
    Function *const *const *functions; /* For each processor, from the oldest. */
    const unsigned char *pool;
} Product;

extern const Product product;

typedef struct {
    _Atomic float values[MOST_PARAMETERS]; /* Any thread may set them, through `set_value`. */
    float *channels[MOST_CHANNELS];        /* Null where there is none. */

    Function *const *functions;
    const Image *images; /* Those of its sample rate. Null until it is prepared. */
    const Image *image;
    unsigned char *allocation, *memory;
    uint32_t runs_loaded;
    bool has_sounded; /* Since its last reset. */
    int64_t fade, fade_step;
} Instance;

/* Each returns false, and says why on standard error, if the plugin cannot run. Main thread. */
bool open_instance(Instance *instance);
bool prepare_instance(Instance *instance, double sample_rate);

void close_instance(Instance *instance);

/* These neither allocate nor lock. */
void reset_instance(Instance *instance);
void run_instance(Instance *instance, uint32_t first, uint32_t frames);
float legal_value(const Parameter *parameter, double value);
void set_value(Instance *instance, int index, double value);
uint32_t delay_frames(const Instance *instance, const _Atomic float *values);
