/* The LV2 shell. It requires no feature of the host, and its whole state is in its ports.

   The ports are in the order that `turtle.py` describes: the input, the mix, the delay, the
   parameters, and then any separate outputs. */
#include <stdlib.h>

#include "plugin.h"

typedef struct Descriptor {
    const char *uri;
    void *(*instantiate)(const struct Descriptor *, double, const char *, const void *const *);
    void (*connect_port)(void *, uint32_t, void *);
    void (*activate)(void *);
    void (*run)(void *, uint32_t);
    void (*deactivate)(void *);
    void (*cleanup)(void *);
    const void *(*extension_data)(const char *);
} Descriptor;

enum { DELAY_PORT = FIRST_OUTPUT_LEFT, FIRST_PARAMETER_PORT };

typedef struct {
    Instance instance;
    float *delay;
    const float *controls[MOST_PARAMETERS];
} Plugin;

static void cleanup(void *handle) {
    close_instance(&((Plugin *)handle)->instance);
    free(handle);
}

static void *instantiate(const Descriptor *descriptor, double sample_rate, const char *bundle,
                         const void *const *features) {
    Plugin *plugin = calloc(1, sizeof *plugin);
    if (!plugin) return NULL;
    if (open_instance(&plugin->instance) && prepare_instance(&plugin->instance, sample_rate))
        return plugin;
    cleanup(plugin);
    return NULL;
}

static void connect_port(void *handle, uint32_t port, void *data) {
    Plugin *plugin = handle;
    uint32_t first_output_port = FIRST_PARAMETER_PORT + product.parameter_count;
    if (port < DELAY_PORT)
        plugin->instance.channels[port] = data;
    else if (port == DELAY_PORT)
        plugin->delay = data;
    else if (port < first_output_port)
        plugin->controls[port - FIRST_PARAMETER_PORT] = data;
    else if (port < first_output_port + 2 * product.output_count)
        plugin->instance.channels[FIRST_OUTPUT_LEFT + port - first_output_port] = data;
}

static void activate(void *handle) { reset_instance(&((Plugin *)handle)->instance); }

static void run(void *handle, uint32_t frames) {
    Plugin *plugin = handle;
    for (int index = 0; index < product.parameter_count; index++) {
        if (!plugin->controls[index]) continue;
        float value = *plugin->controls[index];
        Kind kind = product.parameters[index].kind;
        if (kind == SWITCH) value = value > 0;
        if (kind == BYPASS) value = value <= 0; /* LV2's port says "enabled". */
        set_value(&plugin->instance, index, value);
    }
    run_instance(&plugin->instance, 0, frames);
    if (plugin->delay) *plugin->delay = delay_frames(&plugin->instance, plugin->instance.values);
}

static const void *extension_data(const char *uri) { return NULL; }

#define DESCRIBE(uri) {uri, instantiate, connect_port, activate, run, NULL, cleanup, extension_data}

static const Descriptor descriptors[] = {
    DESCRIBE(URI),
#ifdef OUTPUTS_URI
    DESCRIBE(OUTPUTS_URI),
#endif
};

EXPORT const Descriptor *lv2_descriptor(uint32_t index) {
    return index < sizeof descriptors / sizeof *descriptors ? &descriptors[index] : NULL;
}
