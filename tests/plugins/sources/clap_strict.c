/* A stereo CLAP gain that aborts if its host breaks a rule on threads or on order. It has a trim
   that only its state holds, two presets, a side-chain, a meter and a delay that needs a restart.
   On request it crashes, hangs or emits NaN. It spells out the interface, so it needs no SDK. */
#define _GNU_SOURCE
#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { GAIN, LATE, FAULT, KEYED, PEAK, PARAMETERS, FIRST_ID = 700, LATENCY = 64 };
enum { NONE, CRASH, HANG, NOT_A_NUMBER };

typedef void *Any;
typedef struct { uint32_t version[3]; Any data, texts[4]; Any (*extension)(Any, const char *);
                 void (*restart)(Any), (*wake)(Any), (*callback)(Any); } Host;
typedef struct { Any data; uint32_t (*size)(Any); Any (*get)(Any, uint32_t); } Events;
typedef struct { Any data; int64_t (*move)(Any, Any, uint64_t); } Stream;
typedef struct { float **rows; Any doubles; uint32_t channels, latency; uint64_t constant; } Bus;
typedef struct {
    Any methods[12];
    Host *host;
    pthread_t main;
    bool active, processing, called_back;
    struct { double values[PARAMETERS], trim; } state;
    float past[2][LATENCY];
    int now, latency;
} Plugin;

int copies_alive, made_on_first_thread, callbacks;

static void require(bool rule) { if (!rule) abort(); }
static bool on(Plugin *p, int audio) {
    bool (**check)(Any) = p->host->extension(p->host, "clap.thread-check");
    return check[audio](p->host) && !check[!audio](p->host);
}
#define MAIN(rule) require(on(p, 0) && pthread_equal(p->main, pthread_self()) && (rule))
#define AUDIO(rule) require(on(p, 1) && p->active && (rule))

static bool init(Plugin *p) { MAIN(1); return true; }
static void destroy(Plugin *p) { MAIN(!p->active); copies_alive--; free(p); }
static void deactivate(Plugin *p) { MAIN(p->active && !p->processing); p->active = false; }
static bool start(Plugin *p) { AUDIO(!p->processing); return p->processing = true; }
static void stop(Plugin *p) { AUDIO(p->processing); p->processing = false; }
static void call_back(Plugin *p) { MAIN(1); callbacks++; }
static uint32_t latency(Plugin *p) { MAIN(p->active); return p->latency; }

static bool activate(Plugin *p, double rate, uint32_t least, uint32_t most) {
    MAIN(!p->active);
    p->latency = LATENCY * p->state.values[LATE];
    return p->active = true;
}

static void flush(Plugin *p, Events *in, Any out) {
    AUDIO(1);
    for (uint32_t i = 0; i < in->size(in); i++) {
        struct { uint32_t size, time; uint16_t space, type; uint32_t flags, id; Any cookie;
                 int32_t note; int16_t voice[3]; double value; } *event = in->get(in, i);
        require(event->size == sizeof *event && event->type == 5 && event->note == -1);
        p->state.values[event->id - FIRST_ID] = event->value;
    }
    if (p->latency != LATENCY * p->state.values[LATE]) p->host->restart(p->host);
}

static int process(Plugin *p, Any given) {
    struct { int64_t time; uint32_t frames; Any transport; Bus *in, *out; uint32_t ins, outs;
             Events *events; Any replies; } *data = given;
    AUDIO(p->processing && data->frames && data->ins == 2 && data->outs == 1);
    flush(p, data->events, data->replies);
    double *values = p->state.values;
    if (!p->called_back) p->called_back = true, p->host->callback(p->host);
    if (values[FAULT] == CRASH) raise(SIGSEGV);
    while (values[FAULT] == HANG) pause();
    float gain = values[FAULT] ? NAN : p->state.trim * pow(10, (48 * values[GAIN] - 24) / 20);
    values[PEAK] = 0;
    for (uint32_t i = 0; i < data->frames; i++, p->now = (p->now + 1) % LATENCY)
        for (int channel = 0; channel < 2; channel++) {
            float x = gain * data->in[values[KEYED] > 0].rows[channel][i];
            data->out->rows[channel][i] = p->latency ? p->past[channel][p->now] : x;
            p->past[channel][p->now] = x;
            values[PEAK] = fmax(values[PEAK], fabsf(x));
        }
    return 1;
}

static uint32_t count_ports(Plugin *p, bool input) { MAIN(1); return 1 + input; }
static bool port_info(Plugin *p, uint32_t index, bool input, Any info) {
    struct { uint32_t id; char name[256]; uint32_t flags, channels; } *port = info;
    *port = (typeof(*port)){index, "Port", !index, 2};
    return true;
}

static uint32_t count_parameters(Plugin *p) { MAIN(1); return PARAMETERS; }
static bool parameter_info(Plugin *p, uint32_t index, Any info) {
    struct { uint32_t id, flags; Any cookie; char name[256], module[1024];
             double low, high, rest; } *parameter = info;
    *parameter = (typeof(*parameter)){
        FIRST_ID + index, index == PEAK ? 8 : index != GAIN, .high = index == FAULT ? 3 : 1,
        .rest = index == GAIN ? 0.5 : 0};
    strcpy(parameter->name, (char *[]){"Gain", "Late", "Fault", "Keyed", "Peak"}[index]);
    return true;
}
static bool get_value(Plugin *p, uint32_t id, double *value) {
    MAIN(1);
    *value = p->state.values[id - FIRST_ID];
    return true;
}
static bool to_text(Plugin *p, uint32_t id, double value, char *text, uint32_t size) {
    if (id == FIRST_ID + GAIN) return snprintf(text, size, "%.1f dB", 48 * value - 24);
    if (id == FIRST_ID + PEAK) return false;
    if (id != FIRST_ID + FAULT) return strcpy(text, value ? "On" : "Off");
    return strcpy(text, (char *[]){"None", "Crash", "Hang", "NaN"}[(int)value]);
}

static bool move_state(Plugin *p, Stream *stream) {
    MAIN(1);
    return stream->move(stream, &p->state, sizeof p->state) == sizeof p->state;
}
static bool load_preset(Plugin *p, uint32_t kind, Any place, const char *key) {
    MAIN(kind == 1 && !place);
    if (!strcmp(key, "trimmed")) p->state.trim = 0.25; else p->state.values[GAIN] = 0.75;
    return true;
}

static Any extension(Plugin *p, const char *name) {
    static struct { const char *name; Any methods[6]; } all[] = {
        {"clap.audio-ports", {count_ports, port_info}},
        {"clap.params", {count_parameters, parameter_info, get_value, to_text, NULL, flush}},
        {"clap.latency", {latency}},
        {"clap.state", {move_state, move_state}},
        {"clap.preset-load/2", {load_preset}}};
    for (int i = 0; i < 5; i++) if (!strcmp(name, all[i].name)) return all[i].methods;
    return NULL;
}

static struct { uint32_t version[3]; const char *texts[8], **features; } descriptor = {
    {1, 2, 0}, {"test.strict", "Strict"}, (const char *[]){"audio-effect", NULL}};
static uint32_t one(void) { return 1; }
static Any describe(void) { return &descriptor; }

static Any create(Any factory, Host *host, const char *id) {
    Plugin *p = malloc(sizeof *p);
    *p = (Plugin){{&descriptor, NULL, init, destroy, activate, deactivate, start, stop, NULL,
                   process, extension, call_back}, host, pthread_self(), .state = {{0.5}, 1}};
    copies_alive++;
    made_on_first_thread = gettid() == getpid();
    return p;
}

static struct { uint32_t version[3]; Any texts[4], data, type; bool (*place)(Any, Any); } *indexer;
static bool declare(void) {
    struct { uint32_t flags; const char *name; uint32_t kind; Any path; } inside = {1, "In", 1};
    return indexer->place(indexer, &inside);
}
static bool list_presets(Any provider, uint32_t kind, Any place, Any given) {
    struct { Any data, error; bool (*begin)(Any, Any, Any); void (*owner)(Any, Any); } *to = given;
    char *presets[][3] = {{"Trimmed", "trimmed", "test.strict"}, {"Loud", "loud", "test.strict"},
                          {"Foreign", "loud", "test.other"}};
    for (int i = 0; i < 3; i++) {
        to->begin(to, presets[i][0], presets[i][1]);
        to->owner(to, (char *[]){"clap", presets[i][2]});
    }
    return true;
}
static Any create_provider(Any factory, Any given, const char *id) {
    static Any provider[] = {&descriptor, NULL, declare, one, list_presets, NULL};
    indexer = given;
    return provider;
}

static Any factory(const char *id) {
    static Any plugins[] = {one, describe, create}, presets[] = {one, describe, create_provider};
    return !strcmp(id, "clap.plugin-factory") ? plugins
        : !strcmp(id, "clap.preset-discovery-factory/2") ? presets : NULL;
}

struct { uint32_t version[3]; Any init, deinit, factory; } clap_entry = {{1, 2, 0}, one, one, factory};
