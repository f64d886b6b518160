/* The least VST3 effect that a host will load: a gain, a polarity and a shape, 100 frames late.
   It spells out the binary interface, so it needs no SDK. Build with -DCHANNELS= and -DNAME=. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { OK, FALSE, NO_INTERFACE = -1 };
enum { GAIN, INVERT, SHAPE, PARAMETERS };
enum { LATENCY = 100 };

typedef void *Method;
typedef struct { const Method *methods; } Object;
#define CALL(object, index, ...) \
    ((intptr_t (*)())((Object *)(object))->methods[index])(object, ##__VA_ARGS__)

typedef struct {
    Object component, processor, controller;
    double shown[PARAMETERS], heard[PARAMETERS];
    float past[CHANNELS][LATENCY];
    int now;
} Plugin;
#define OWNER(self, face) ((Plugin *)((char *)(self) - offsetof(Plugin, face)))

static int is(const unsigned char *id, uint32_t first_word) {
    return ((uint32_t)id[0] << 24 | id[1] << 16 | id[2] << 8 | id[3]) == first_word;
}

static void widen(int16_t *wide, const char *text) { while ((*wide++ = *text++)) {} }
static intptr_t zero(void) { return 0; }
static intptr_t one(void) { return 1; }

static int face_of(Plugin *p, const unsigned char *id, void **face) {
    *face = is(id, 0) || is(id, 0x22888DDB) || is(id, 0xE831FF31) ? &p->component
        : is(id, 0x42043F99) ? &p->processor : is(id, 0xDCD7BBE3) ? &p->controller : NULL;
    return *face ? OK : NO_INTERFACE;
}
#define QUERY(face) static int query_##face(void *self, const unsigned char *id, void **found) { \
    return face_of(OWNER(self, face), id, found); }
QUERY(component) QUERY(processor) QUERY(controller)

static int bus_count(void *self, int media, int direction) { return media == 0; }

static int bus_info(void *self, int media, int direction, int index, void *info) {
    struct { int media, direction, channels; int16_t name[128]; int type, flags; } *bus = info;
    *bus = (typeof(*bus)){media, direction, CHANNELS, {'M'}, 0, 1};
    return OK;
}

static const uint64_t SPEAKERS = CHANNELS == 1 ? 1 << 19 : 3;

static int set_speakers(void *self, uint64_t *in, int ins, uint64_t *out, int outs) {
    return ins == 1 && outs == 1 && *in == SPEAKERS && *out == SPEAKERS ? OK : FALSE;
}

static int get_speakers(void *self, int direction, int index, uint64_t *speakers) {
    *speakers = SPEAKERS;
    return OK;
}

static int can_process(void *self, int doubles) { return doubles ? FALSE : OK; }
static int latency(void *self) { return LATENCY; }

static int process(void *self, void *given) {
    struct Bus { int channels; uint64_t silent; float **rows; };
    struct { int mode, size, frames, ins, outs; struct Bus *in, *out; void *changes; } *data = given;
    Plugin *p = OWNER(self, processor);
    for (int i = 0; data->changes && i < (int)CALL(data->changes, 3); i++) {
        void *points = (void *)CALL(data->changes, 4, i);
        int offset, id = CALL(points, 3), count = CALL(points, 4);
        CALL(points, 5, count - 1, &offset, &p->heard[id]);
    }
    float gain = pow(10, (48 * p->heard[GAIN] - 24) / 20) * (p->heard[INVERT] < 0.5 ? 1 : -1);
    for (int i = 0; i < data->frames; i++, p->now = (p->now + 1) % LATENCY)
        for (int channel = 0; channel < CHANNELS; channel++) {
            float x = data->in->rows[channel][i];
            data->out->rows[channel][i] = p->past[channel][p->now];
            p->past[channel][p->now] = gain * (p->heard[SHAPE] < 0.5 ? x : fabsf(x));
        }
    return OK;
}

static int parameter_count(void *self) { return PARAMETERS; }

static int parameter_info(void *self, int index, void *info) {
    struct { int id; int16_t title[128], brief[128], unit[128]; int steps; double rest;
             int group, flags; } *parameter = info;
    *parameter = (typeof(*parameter)){
        index, .steps = index != GAIN, .rest = index == GAIN ? 0.5 : 0, .flags = 1};
    widen(parameter->title, (const char *[]){"Gain", "Invert", "Shape"}[index]);
    widen(parameter->unit, index == GAIN ? "dB" : "");
    return OK;
}

static int to_text(void *self, int id, double value, int16_t *wide) {
    static const char *words[][2] = {[INVERT] = {"Off", "On"}, [SHAPE] = {"Clean", "Folded"}};
    char number[16];
    snprintf(number, sizeof number, "%.1f", 48 * value - 24);
    widen(wide, id == GAIN ? number : words[id][value >= 0.5]);
    return OK;
}

static int from_text(void *self, int id, int16_t *wide, double *value) {
    char text[32] = {0};
    for (int i = 0; i < 31 && wide[i]; i++) text[i] = wide[i];
    *value = id == GAIN ? (atof(text) + 24) / 48 : !strcmp(text, "On") || !strcmp(text, "Folded");
    return OK;
}

static double unchanged(void *self, int id, double value) { return value; }
static double get_value(void *self, int id) { return OWNER(self, controller)->shown[id]; }

static int set_value(void *self, int id, double value) {
    OWNER(self, controller)->shown[id] = value;
    return OK;
}

static const Method component[] = {
    query_component, one, one, zero, zero, one, zero, bus_count, bus_info, one, zero, zero, zero,
    zero};
static const Method processor[] = {
    query_processor, one, one, set_speakers, get_speakers, can_process, latency, zero, zero,
    process, zero};
static const Method controller[] = {
    query_controller, one, one, zero, zero, zero, zero, zero, parameter_count, parameter_info,
    to_text, from_text, unchanged, unchanged, get_value, set_value, zero, zero};

static int query_factory(void *self, const unsigned char *id, void **found) {
    *found = is(id, 0) || is(id, 0x7A4D811C) ? self : NULL;
    return *found ? OK : NO_INTERFACE;
}

static int factory_info(void *self, char *info) {
    memset(info, 0, 64 + 256 + 128 + 4);
    return OK;
}

static int class_info(void *self, int index, void *info) {
    struct { char id[16]; int copies; char category[32], name[64]; } *about = info;
    *about = (typeof(*about)){"rtsep " NAME, INT32_MAX, "Audio Module Class", NAME};
    return OK;
}

static int create(void *self, const char *class_id, const unsigned char *id, void **face) {
    Plugin *p = malloc(sizeof *p);
    *p = (Plugin){{component}, {processor}, {controller}, {0.5}, {0.5}};
    return face_of(p, id, face);
}

void *GetPluginFactory(void) {
    static const Method methods[] = {query_factory, one, one, factory_info, one, class_info, create};
    static Object factory = {methods};
    return &factory;
}

int ModuleEntry(void *library) { return 1; }
int ModuleExit(void) { return 1; }
