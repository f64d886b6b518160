/* Small mono LADSPA plugins, each with one habit that a host has to cope with. */
#include <ladspa.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

enum { INPUT, OUTPUT, AMOUNT, LATENCY, PORTS };
enum { LENGTH = 1 << 14 };

typedef struct {
    float *ports[PORTS], past[LENGTH];
    unsigned long now, rate;
} Plugin;

int copies_alive;

static LADSPA_Handle make(const LADSPA_Descriptor *descriptor, unsigned long rate) {
    Plugin *plugin = calloc(1, sizeof *plugin);
    plugin->rate = rate;
    copies_alive++;
    return plugin;
}

static void wire(LADSPA_Handle handle, unsigned long port, float *data) {
    ((Plugin *)handle)->ports[port] = data;
}

static void discard(LADSPA_Handle handle) {
    copies_alive--;
    free(handle);
}

/* Delays by its amount, and says so only once it runs. */
static void late(LADSPA_Handle handle, unsigned long frames) {
    Plugin *p = handle;
    unsigned long delay = *p->ports[LATENCY] = *p->ports[AMOUNT];
    for (unsigned long i = 0; i < frames; i++, p->now++) {
        p->past[p->now % LENGTH] = p->ports[INPUT][i];
        p->ports[OUTPUT][i] = p->past[(p->now - delay) % LENGTH];
    }
}

/* Halves its input, until it has run for its amount of frames. */
static void sour(LADSPA_Handle handle, unsigned long frames) {
    Plugin *p = handle;
    for (unsigned long i = 0; i < frames; i++, p->now++)
        p->ports[OUTPUT][i] = p->now < *p->ports[AMOUNT] ? p->ports[INPUT][i] / 2 : NAN;
}

static void crash(LADSPA_Handle handle, unsigned long frames) { raise(SIGSEGV); }

static void hang(LADSPA_Handle handle, unsigned long frames) { for (;;) pause(); }

static void fussy(LADSPA_Handle handle, unsigned long frames) {
    (((Plugin *)handle)->rate == 8000 ? crash : late)(handle, frames);
}

static const LADSPA_PortDescriptor kinds[] = {
    LADSPA_PORT_INPUT | LADSPA_PORT_AUDIO, LADSPA_PORT_OUTPUT | LADSPA_PORT_AUDIO,
    LADSPA_PORT_INPUT | LADSPA_PORT_CONTROL, LADSPA_PORT_OUTPUT | LADSPA_PORT_CONTROL};
static const char *const names[] = {"In", "Out", "Frames", "latency"};
static const LADSPA_PortRangeHint hints[PORTS] = {[AMOUNT] = {
    LADSPA_HINT_BOUNDED_BELOW | LADSPA_HINT_BOUNDED_ABOVE | LADSPA_HINT_INTEGER |
    LADSPA_HINT_DEFAULT_100, 0, LENGTH - 1}};

#define CASE(name) { \
    .Label = #name, .Name = "Test " #name, .PortCount = PORTS, .PortDescriptors = kinds, \
    .PortNames = names, .PortRangeHints = hints, .instantiate = make, .connect_port = wire, \
    .run = name, .cleanup = discard}

static const LADSPA_Descriptor cases[] = {
    CASE(late), CASE(crash), CASE(hang), CASE(sour), CASE(fussy)};

const LADSPA_Descriptor *ladspa_descriptor(unsigned long index) {
#ifdef CRASH_IN_SCAN
    abort();
#endif
    return index < sizeof cases / sizeof *cases ? &cases[index] : NULL;
}
