/* An LV2 plugin that checks every feature of the host, and emits NaN if one is wrong.
   Its gain takes effect only by way of the worker. */
#include <lv2/atom/atom.h>
#include <lv2/buf-size/buf-size.h>
#include <lv2/core/lv2.h>
#include <lv2/options/options.h>
#include <lv2/urid/urid.h>
#include <lv2/worker/worker.h>
#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum { INPUT, OUTPUT, GAIN, POLARITY, EVENTS, NOTICES, PORTS };

typedef struct {
    void *ports[PORTS];
    LV2_URID_Map *map;
    LV2_URID_Unmap *unmap;
    LV2_Worker_Schedule *schedule;
    int longest_block, run_is_open;
    float asked, gain;
    pthread_t audio_thread;
} Plugin;

int worked_on_audio_thread;

static LV2_URID number(Plugin *p, const char *uri) { return p->map->map(p->map->handle, uri); }

static LV2_Handle make(const LV2_Descriptor *d, double rate, const char *bundle,
                       const LV2_Feature *const *features) {
    Plugin *p = calloc(1, sizeof *p);
    const LV2_Options_Option *option = NULL;
    for (; *features; features++) {
        if (!strcmp((*features)->URI, LV2_URID__map)) p->map = (*features)->data;
        if (!strcmp((*features)->URI, LV2_URID__unmap)) p->unmap = (*features)->data;
        if (!strcmp((*features)->URI, LV2_WORKER__schedule)) p->schedule = (*features)->data;
        if (!strcmp((*features)->URI, LV2_OPTIONS__options)) option = (*features)->data;
    }
    for (; option->key; option++)
        if (option->key == number(p, LV2_BUF_SIZE__maxBlockLength) &&
            option->type == number(p, LV2_ATOM__Int))
            p->longest_block = *(const int *)option->value;
    p->asked = p->gain = 1;
    return p;
}

static void wire(LV2_Handle handle, uint32_t port, void *data) {
    ((Plugin *)handle)->ports[port] = data;
}

static void run(LV2_Handle handle, uint32_t frames) {
    Plugin *p = handle;
    LV2_Atom *events = p->ports[EVENTS], *notices = p->ports[NOTICES];
    const char *novel = "urn:rtsep:first-met-in-run";
    int good = frames <= p->longest_block && !p->run_is_open &&
        events->type == number(p, LV2_ATOM__Sequence) && events->size == 8 &&
        notices->type == number(p, LV2_ATOM__Chunk) && notices->size >= 20000 &&
        !strcmp(p->unmap->unmap(p->unmap->handle, number(p, novel)), novel);
    *notices = *events;
    p->run_is_open = 1;
    p->audio_thread = pthread_self();
    if (*(float *)p->ports[GAIN] != p->asked) {
        p->asked = *(float *)p->ports[GAIN];
        p->schedule->schedule_work(p->schedule->handle, sizeof p->asked, &p->asked);
    }
    float gain = good ? p->gain * *(float *)p->ports[POLARITY] : NAN;
    for (uint32_t i = 0; i < frames; i++)
        ((float *)p->ports[OUTPUT])[i] = gain * ((float *)p->ports[INPUT])[i];
}

static LV2_Worker_Status work(LV2_Handle handle, LV2_Worker_Respond_Function respond,
                              LV2_Worker_Respond_Handle to, uint32_t size, const void *data) {
    worked_on_audio_thread = !!pthread_equal(pthread_self(), ((Plugin *)handle)->audio_thread);
    return respond(to, size, data);
}

static LV2_Worker_Status take_response(LV2_Handle handle, uint32_t size, const void *data) {
    memcpy(&((Plugin *)handle)->gain, data, size);
    return LV2_WORKER_SUCCESS;
}

static LV2_Worker_Status end_run(LV2_Handle handle) {
    ((Plugin *)handle)->run_is_open = 0;
    return LV2_WORKER_SUCCESS;
}

static const void *extension(const char *uri) {
    static const LV2_Worker_Interface worker = {work, take_response, end_run};
    return strcmp(uri, LV2_WORKER__interface) ? NULL : &worker;
}

LV2_SYMBOL_EXPORT const LV2_Descriptor *lv2_descriptor(uint32_t index) {
    static const LV2_Descriptor descriptor = {
        "urn:rtsep:needy", make, wire, NULL, run, NULL, free, extension};
    return index ? NULL : &descriptor;
}
