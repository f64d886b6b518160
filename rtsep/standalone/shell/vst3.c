/* The VST3 shell. One object is both the component and its controller, and it has no window. */
#include "vst3.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "plugin.h"

/* A saved state is this header, and then `count` values. Both are little-endian. */
typedef struct {
    char magic[4];
    uint32_t version, count;
} SavedHeader;

typedef struct {
    uint32_t id;
    float value;
} SavedValue;

static const char MAGIC[4] = {'r', 't', 's', 'p'};
enum { STATE_VERSION = 1 };

/* A ramp in the host's automation is followed in steps of this length. */
enum { RAMP_FRAMES = 64 };

typedef struct Plugin Plugin;

/* One of the plugin's interfaces, as the host holds it. */
typedef struct {
    const void *methods;
    Plugin *plugin;
} Face;

struct Plugin {
    Face component, processor, controller, units, context_needs;
    _Atomic uint32_t references;
    Instance instance;
    _Atomic float shown[MOST_PARAMETERS]; /* The controller's values, which may lag the sound's. */
    _Atomic bool is_processing;
    _Atomic uint32_t reported_delay;
    Handler *handler;
    uint64_t input_speakers, output_speakers[1 + MOST_OUTPUTS];
    bool is_output_active[1 + MOST_OUTPUTS];
};

static Plugin *plugin_of(void *face) { return ((Face *)face)->plugin; }

static bool is_same(const Id one, const Id other) { return !memcmp(one, other, sizeof(Id)); }

static void widen(const char *ascii, Text text) {
    while ((*text++ = *ascii++)) {}
}

static Result agree(void *face) { return YES; }
static Result decline(void *face) { return NOT_IMPLEMENTED; }
static int32_t zero(void *face) { return 0; }
static uint32_t none(void *face) { return 0; }

/* ---- References */

static uint32_t retain(void *face) { return ++plugin_of(face)->references; }

static Result set_handler(void *face, Handler *handler) {
    Plugin *plugin = plugin_of(face);
    if (handler) (*handler)->retain(handler);
    if (plugin->handler) (*plugin->handler)->release(plugin->handler);
    plugin->handler = handler;
    return YES;
}

static uint32_t release(void *face) {
    Plugin *plugin = plugin_of(face);
    uint32_t left = --plugin->references;
    if (!left) {
        set_handler(face, NULL);
        close_instance(&plugin->instance);
        free(plugin);
    }
    return left;
}

static Result query(void *face, const Id id, void **result) {
    Plugin *plugin = plugin_of(face);
    *result = NULL;
    if (is_same(id, UNKNOWN_ID) || is_same(id, BASE_ID) || is_same(id, COMPONENT_ID))
        *result = &plugin->component;
    if (is_same(id, PROCESSOR_ID)) *result = &plugin->processor;
    if (is_same(id, CONTROLLER_ID)) *result = &plugin->controller;
    if (is_same(id, UNITS_ID)) *result = &plugin->units;
    if (is_same(id, CONTEXT_NEEDS_ID)) *result = &plugin->context_needs;
    if (!*result) return NO_INTERFACE;
    retain(face);
    return YES;
}

static Result initialize(void *face, void *host) { return YES; }
static Result terminate(void *face) { return set_handler(face, NULL); }

/* ---- Parameters. The host knows each as a share of its range, from 0 to 1. */

static int index_of(uint32_t id) {
    for (int index = 0; index < product.parameter_count; index++)
        if (product.parameters[index].id == id) return index;
    return -1;
}

static int count_steps(const Parameter *parameter) {
    return parameter->kind >= SWITCH ? (int)parameter->high : 0;
}

static float share_to_value(const Parameter *parameter, double share) {
    double low = parameter->low, high = parameter->high;
    if (count_steps(parameter)) return legal_value(parameter, floor(share * (high + 1)));
    if (parameter->kind == HERTZ) return legal_value(parameter, low * pow(high / low, share));
    return legal_value(parameter, low + share * (high - low));
}

static double value_to_share(const Parameter *parameter, double given) {
    double low = parameter->low, high = parameter->high, value = legal_value(parameter, given);
    if (parameter->kind == HERTZ) return log(value / low) / log(high / low);
    return (value - low) / (high - low);
}

static int32_t count_parameters(void *face) { return product.parameter_count; }

static Result get_parameter_info(void *face, int32_t index, ParameterInfo *info) {
    if (index < 0 || index >= product.parameter_count) return INVALID_ARGUMENT;
    const Parameter *parameter = &product.parameters[index];
    *info = (ParameterInfo){
        .id = parameter->id,
        .steps = count_steps(parameter),
        .initial = value_to_share(parameter, parameter->initial),
        .unit_id = parameter->group + 1,
        .flags = CAN_AUTOMATE, /* Ardour shows no others. */
    };
    if (parameter->kind == CHOICE) info->flags |= IS_LIST;
    if (parameter->kind == BYPASS) info->flags |= IS_BYPASS;
    widen(parameter->title, info->title);
    widen(parameter->title, info->short_title);
    widen(parameter->unit, info->unit);
    return YES;
}

static const char *label_of(const Parameter *parameter, int step) {
    if (parameter->kind == CHOICE) return parameter->labels[step];
    return step ? "On" : "Off";
}

static int count_decimals(const Parameter *parameter) {
    return parameter->kind == HERTZ ? 1 : parameter->kind == DECIBELS ? 2 : 3;
}

static Result to_text(void *face, uint32_t id, double share, Text text) {
    int index = index_of(id);
    if (index < 0) return INVALID_ARGUMENT;
    const Parameter *parameter = &product.parameters[index];
    float value = share_to_value(parameter, share);
    char number[32] = "-inf";
    if (parameter->kind != DECIBELS || value > parameter->low)
        snprintf(number, sizeof number, "%.*f", count_decimals(parameter), value);
    widen(count_steps(parameter) ? label_of(parameter, (int)value) : number, text);
    return YES;
}

static Result from_text(void *face, uint32_t id, const uint16_t *text, double *share) {
    int index = index_of(id);
    if (index < 0) return INVALID_ARGUMENT;
    const Parameter *parameter = &product.parameters[index];
    char ascii[64] = {0}, *end;
    for (size_t at = 0; text[at] && at < sizeof ascii - 1; at++)
        ascii[at] = text[at] == 0x2212 ? '-' : text[at] < 128 ? (char)text[at] : '?';
    double value = strtod(ascii, &end);
    bool is_understood = end != ascii;
    for (int step = 0; count_steps(parameter) && step <= count_steps(parameter); step++) {
        if (!strcasecmp(ascii, label_of(parameter, step))) {
            value = step;
            is_understood = true;
        }
    }
    if (!is_understood) return NO;
    *share = value_to_share(parameter, value);
    return YES;
}

static double to_plain(void *face, uint32_t id, double share) {
    int index = index_of(id);
    return index < 0 ? share : share_to_value(&product.parameters[index], share);
}

static double from_plain(void *face, uint32_t id, double value) {
    int index = index_of(id);
    return index < 0 ? value : value_to_share(&product.parameters[index], value);
}

static double get_shown(void *face, uint32_t id) {
    int index = index_of(id);
    return index < 0 ? 0 : from_plain(face, id, plugin_of(face)->shown[index]);
}

static void report_any_new_delay(Plugin *plugin) {
    uint32_t delay = delay_frames(&plugin->instance, plugin->shown);
    if (plugin->handler && atomic_exchange(&plugin->reported_delay, delay) != delay)
        (*plugin->handler)->restart(plugin->handler, LATENCY_CHANGED);
}

static Result set_shown(void *face, uint32_t id, double share) {
    Plugin *plugin = plugin_of(face);
    int index = index_of(id);
    if (index < 0) return INVALID_ARGUMENT;
    plugin->shown[index] = share_to_value(&product.parameters[index], share);
    /* While sound runs, the host sends each change with a block, at its right time. */
    if (!plugin->is_processing) set_value(&plugin->instance, index, plugin->shown[index]);
    if (product.parameters[index].image_stride) report_any_new_delay(plugin);
    return YES;
}

static int32_t count_units(void *face) { return 1 + product.group_count; }

static Result get_unit_info(void *face, int32_t index, UnitInfo *info) {
    if (index < 0 || index > product.group_count) return INVALID_ARGUMENT;
    *info = (UnitInfo){.id = index, .parent = index ? ROOT_UNIT : NO_UNIT, .programs = NO_PROGRAMS};
    widen(index ? product.groups[index - 1] : product.title, info->name);
    return YES;
}

static void *create_view(void *face, const char *kind) { return NULL; }

/* ---- Saved state */

static bool read_whole(Stream *stream, void *target, int32_t bytes) {
    int32_t count = 0;
    return (*stream)->read(stream, target, bytes, &count) == YES && count == bytes;
}

static bool write_whole(Stream *stream, void *source, int32_t bytes) {
    int32_t count = 0;
    return (*stream)->write(stream, source, bytes, &count) == YES && count == bytes;
}

static Result get_state(void *face, Stream *stream) {
    SavedHeader header = {.version = STATE_VERSION, .count = product.parameter_count};
    SavedValue values[MOST_PARAMETERS];
    memcpy(header.magic, MAGIC, sizeof MAGIC);
    for (int index = 0; index < product.parameter_count; index++) {
        values[index].id = product.parameters[index].id;
        values[index].value = plugin_of(face)->instance.values[index];
    }
    bool is_written = stream && write_whole(stream, &header, sizeof header) &&
                      write_whole(stream, values, header.count * sizeof *values);
    return is_written ? YES : NO;
}

/* A state that is damaged, or from a later version, changes nothing. */
static Result set_state(void *face, Stream *stream) {
    Plugin *plugin = plugin_of(face);
    SavedHeader header;
    float values[MOST_PARAMETERS];
    if (!stream || !read_whole(stream, &header, sizeof header)) return NO;
    if (memcmp(header.magic, MAGIC, sizeof MAGIC) || header.version > STATE_VERSION) return NO;
    for (int index = 0; index < product.parameter_count; index++)
        values[index] = product.parameters[index].initial;
    for (uint32_t count = 0; count < header.count; count++) {
        SavedValue saved;
        if (!read_whole(stream, &saved, sizeof saved)) return NO;
        int index = index_of(saved.id);
        if (index >= 0) values[index] = saved.value;
    }
    for (int index = 0; index < product.parameter_count; index++) {
        set_value(&plugin->instance, index, values[index]);
        plugin->shown[index] = legal_value(&product.parameters[index], values[index]);
    }
    report_any_new_delay(plugin);
    return YES;
}

static Result keep_nothing(void *face, Stream *stream) { return YES; }

/* ---- Buses: one input, the mix, and the separate outputs. Each is mono or stereo. */

static int32_t count_buses(void *face, int32_t media, int32_t direction) {
    if (media != AUDIO) return 0;
    return direction == INPUT ? 1 : 1 + product.output_count;
}

static bool is_bus(int32_t media, int32_t direction, int32_t index) {
    return index >= 0 && index < count_buses(NULL, media, direction);
}

static Result get_arrangement(void *face, int32_t direction, int32_t index, uint64_t *speakers) {
    if (!is_bus(AUDIO, direction, index)) return INVALID_ARGUMENT;
    Plugin *plugin = plugin_of(face);
    *speakers = direction == INPUT ? plugin->input_speakers : plugin->output_speakers[index];
    return YES;
}

static Result get_bus_info(void *face, int32_t media, int32_t direction, int32_t index,
                           BusInfo *info) {
    uint64_t speakers;
    if (media != AUDIO || get_arrangement(face, direction, index, &speakers) != YES)
        return INVALID_ARGUMENT;
    *info = (BusInfo){
        .media = media,
        .direction = direction,
        .channels = __builtin_popcountll(speakers),
        .type = index ? AUXILIARY_BUS : MAIN_BUS,
        .flags = index ? 0 : ACTIVE_AT_FIRST,
    };
    widen(index ? product.outputs[index - 1] : direction == INPUT ? "Input" : "Mix", info->name);
    return YES;
}

static Result activate_bus(void *face, int32_t media, int32_t direction, int32_t index, uint8_t on) {
    if (!is_bus(media, direction, index)) return INVALID_ARGUMENT;
    if (direction == OUTPUT) plugin_of(face)->is_output_active[index] = on;
    return YES;
}

static bool is_mono_or_stereo(uint64_t speakers) {
    return speakers && __builtin_popcountll(speakers) <= 2;
}

/* Hosts give no speakers for a separate output that they will not use. */
static Result set_arrangements(void *face, uint64_t *inputs, int32_t input_count, uint64_t *outputs,
                               int32_t output_count) {
    Plugin *plugin = plugin_of(face);
    if (input_count != 1 || !is_bus(AUDIO, OUTPUT, output_count - 1)) return NO;
    if (!is_mono_or_stereo(inputs[0]) || !is_mono_or_stereo(outputs[0])) return NO;
    for (int index = 1; index < output_count; index++)
        if (outputs[index] && !is_mono_or_stereo(outputs[index])) return NO;
    plugin->input_speakers = inputs[0];
    for (int index = 0; index < output_count; index++)
        if (outputs[index]) plugin->output_speakers[index] = outputs[index];
    return YES;
}

static Result get_controller_class(void *face, Id id) { return NOT_IMPLEMENTED; }
static Result set_io_mode(void *face, int32_t mode) { return NOT_IMPLEMENTED; }
static Result get_routing_info(void *face, void *input, void *output) { return NOT_IMPLEMENTED; }

/* ---- Sound */

static Result can_process_size(void *face, int32_t size) { return size == FLOAT_32 ? YES : NO; }

static Result set_up(void *face, Setup *setup) {
    if (setup->sample_size != FLOAT_32) return NO;
    return prepare_instance(&plugin_of(face)->instance, setup->sample_rate) ? YES : NO;
}

static Result set_active(void *face, uint8_t on) {
    Plugin *plugin = plugin_of(face);
    plugin->is_processing = false;
    if (on) reset_instance(&plugin->instance);
    return on && !plugin->instance.images ? NO : YES;
}

static Result set_processing(void *face, uint8_t on) {
    if (on) reset_instance(&plugin_of(face)->instance);
    plugin_of(face)->is_processing = on;
    return YES;
}

static uint32_t get_latency(void *face) {
    Plugin *plugin = plugin_of(face);
    return plugin->reported_delay = delay_frames(&plugin->instance, plugin->shown);
}

static void connect_bus(float **channels, const Bus *bus) {
    for (int side = 0; side < 2; side++)
        channels[side] = bus && bus->channels && side < bus->channel_count ? bus->channels[side] : 0;
}

/* One parameter's automation within a block: a line through points. */
typedef struct {
    Queue *queue;
    int index;
    int32_t points_read, point_count;
    int32_t last_frame, next_frame; /* Of the points on either side of now. */
    double last_share, next_share;
} Curve;

static void read_point(Curve *curve) {
    Queue *queue = curve->queue;
    if (curve->points_read >= curve->point_count ||
        (*queue)->get_point(queue, curve->points_read++, &curve->next_frame, &curve->next_share))
        curve->next_frame = INT32_MAX;
}

/* Set the parameter as it is at `frame`, and return the frame at which it next changes. */
static int32_t follow(Plugin *plugin, Curve *curve, int32_t frame) {
    const Parameter *parameter = &product.parameters[curve->index];
    while (curve->next_frame <= frame) {
        curve->last_frame = curve->next_frame;
        curve->last_share = curve->next_share;
        read_point(curve);
    }
    double share = curve->last_share;
    bool is_ramp = curve->next_frame != INT32_MAX && !count_steps(parameter);
    if (is_ramp) {
        double length = (double)curve->next_frame - curve->last_frame;
        share += (curve->next_share - share) * ((double)frame - curve->last_frame) / length;
    }
    set_value(&plugin->instance, curve->index, share_to_value(parameter, share));
    if (parameter->image_stride) plugin->shown[curve->index] = share_to_value(parameter, share);
    if (is_ramp && curve->next_frame - frame > RAMP_FRAMES) return frame + RAMP_FRAMES;
    return curve->next_frame;
}

static int gather_curves(Plugin *plugin, Changes *changes, Curve *curves) {
    int count = 0, queue_count = changes ? (*changes)->count_queues(changes) : 0;
    for (int number = 0; number < queue_count && count < MOST_PARAMETERS; number++) {
        Queue *queue = (*changes)->get_queue(changes, number);
        int index = queue ? index_of((*queue)->parameter_id(queue)) : -1;
        if (index < 0) continue;
        curves[count] = (Curve){
            .queue = queue,
            .index = index,
            .point_count = (*queue)->count_points(queue),
            .last_frame = -1,
            .last_share = value_to_share(&product.parameters[index], plugin->instance.values[index]),
        };
        read_point(&curves[count++]);
    }
    return count;
}

static Result process(void *face, Block *block) {
    Plugin *plugin = plugin_of(face);
    if (block->frames > 0 && block->sample_size != FLOAT_32) return INVALID_ARGUMENT;
    float **channels = plugin->instance.channels;
    connect_bus(channels + INPUT_LEFT, block->input_count > 0 ? block->inputs : NULL);
    for (int index = 0; index <= product.output_count; index++) {
        bool is_given = block->outputs && index < block->output_count;
        bool is_used = is_given && (!index || plugin->is_output_active[index]);
        connect_bus(channels + MIX_LEFT + 2 * index, is_used ? &block->outputs[index] : NULL);
        if (is_used) block->outputs[index].silent = 0;
    }
    Curve curves[MOST_PARAMETERS];
    int curve_count = gather_curves(plugin, block->changes, curves);
    for (int32_t frame = 0, end; frame < block->frames; frame = end) {
        end = block->frames;
        for (int index = 0; index < curve_count; index++) {
            int32_t next = follow(plugin, &curves[index], frame);
            if (next < end) end = next;
        }
        run_instance(&plugin->instance, frame, end - frame);
    }
    for (int index = 0; index < curve_count; index++) follow(plugin, &curves[index], INT32_MAX - 1);
    return YES;
}

/* ---- The tables of methods, and the factory */

static const ComponentMethods component_methods = {
    query, retain, release, initialize, terminate, get_controller_class, set_io_mode, count_buses,
    get_bus_info, get_routing_info, activate_bus, set_active, set_state, get_state,
};

static const ProcessorMethods processor_methods = {
    query, retain, release, set_arrangements, get_arrangement, can_process_size, get_latency,
    set_up, set_processing, process, none,
};

/* The component has read the same state already, into the controller's values too. */
static const ControllerMethods controller_methods = {
    query, retain, release, initialize, terminate, keep_nothing, keep_nothing, keep_nothing,
    count_parameters, get_parameter_info, to_text, from_text, to_plain, from_plain, get_shown,
    set_shown, set_handler, create_view,
};

static const UnitMethods unit_methods = {
    query, retain, release, count_units, get_unit_info, zero,
    {decline, decline, decline, decline, decline}, zero, agree, decline, decline,
};

static const ContextNeedsMethods context_needs_methods = {query, retain, release, none};

static void get_class_id(Id result) {
    const uint32_t *words = product.class_id;
    memcpy(result, (Id)ID(words[0], words[1], words[2], words[3]), sizeof(Id));
}

static Result create(void *factory, const Id class_id, const Id interface_id, void **result) {
    Id own_id;
    get_class_id(own_id);
    *result = NULL;
    if (!is_same(class_id, own_id)) return NO_INTERFACE;
    Plugin *plugin = calloc(1, sizeof *plugin);
    if (!plugin || !open_instance(&plugin->instance)) {
        free(plugin);
        return NO;
    }
    plugin->component = (Face){&component_methods, plugin};
    plugin->processor = (Face){&processor_methods, plugin};
    plugin->controller = (Face){&controller_methods, plugin};
    plugin->units = (Face){&unit_methods, plugin};
    plugin->context_needs = (Face){&context_needs_methods, plugin};
    plugin->references = 1;
    plugin->input_speakers = STEREO;
    for (int index = 0; index <= product.output_count; index++)
        plugin->output_speakers[index] = STEREO;
    for (int index = 0; index < product.parameter_count; index++)
        plugin->shown[index] = product.parameters[index].initial;
    plugin->reported_delay = delay_frames(&plugin->instance, plugin->shown);
    Result status = query(&plugin->component, interface_id, result);
    release(&plugin->component);
    return status;
}

static Result query_factory(void *factory, const Id id, void **result) {
    bool is_known = is_same(id, UNKNOWN_ID) || is_same(id, FACTORY_ID) || is_same(id, FACTORY_2_ID);
    *result = is_known ? factory : NULL;
    return is_known ? YES : NO_INTERFACE;
}

static uint32_t stay_alive(void *factory) { return 1; }
static int32_t count_classes(void *factory) { return 1; }

static Result get_factory_info(void *factory, FactoryInfo *info) {
    *info = (FactoryInfo){.vendor = "rtsep", .flags = UNICODE_TEXTS};
    return YES;
}

static Result get_class_info(void *factory, int32_t index, ClassInfo *info) {
    if (index) return INVALID_ARGUMENT;
    *info = (ClassInfo){.cardinality = MANY_INSTANCES, .category = "Audio Module Class"};
    get_class_id(info->id);
    snprintf(info->name, sizeof info->name, "%s", product.title);
    return YES;
}

static Result get_class_info_2(void *factory, int32_t index, ClassInfo2 *info) {
    *info = (ClassInfo2){.subcategories = "Fx|Tools", .vendor = "rtsep", .sdk_version = "VST 3.7.0"};
    snprintf(info->version, sizeof info->version, "%s", product.version);
    return get_class_info(factory, index, &info->basic);
}

static const FactoryMethods factory_methods = {
    query_factory, stay_alive, stay_alive, get_factory_info, count_classes, get_class_info, create,
    get_class_info_2,
};

static const FactoryMethods *the_factory = &factory_methods;

EXPORT void *GetPluginFactory(void) { return &the_factory; }

#if defined(_WIN32)
EXPORT bool InitDll(void) { return true; }
EXPORT bool ExitDll(void) { return true; }
#elif defined(__APPLE__)
EXPORT bool bundleEntry(void *bundle) { return true; }
EXPORT bool bundleExit(void) { return true; }
#else
EXPORT bool ModuleEntry(void *library) { return true; }
EXPORT bool ModuleExit(void) { return true; }
#endif
