/* As much of VST3's binary interface as the shell needs, for 64-bit systems.

   An object is a pointer to a table of functions, each of which takes the object first. */
#pragma once

#include <stdint.h>

typedef int32_t Result;
typedef uint16_t Text[128];
typedef uint8_t Id[16];

#ifdef _WIN32 /* There, results and the order of an id's bytes are those of COM. */
#define NO_INTERFACE ((Result)0x80004002)
#define INVALID_ARGUMENT ((Result)0x80070057)
#define NOT_IMPLEMENTED ((Result)0x80004001)
#define ID_START(a, b) BYTE(a, 0), BYTE(a, 1), BYTE(a, 2), BYTE(a, 3), \
                       BYTE(b, 2), BYTE(b, 3), BYTE(b, 0), BYTE(b, 1)
#else
enum { NO_INTERFACE = -1, INVALID_ARGUMENT = 2, NOT_IMPLEMENTED = 3 };
#define ID_START(a, b) BYTES(a), BYTES(b)
#endif
enum { YES = 0, NO = 1 };

#define BYTE(word, place) (uint8_t)((uint32_t)(word) >> 8 * (place))
#define BYTES(word) BYTE(word, 3), BYTE(word, 2), BYTE(word, 1), BYTE(word, 0)
#define ID(a, b, c, d) {ID_START(a, b), BYTES(c), BYTES(d)}

static const Id UNKNOWN_ID = ID(0x00000000, 0x00000000, 0xC0000000, 0x00000046);
static const Id BASE_ID = ID(0x22888DDB, 0x156E45AE, 0x8358B348, 0x08190625);
static const Id FACTORY_ID = ID(0x7A4D811C, 0x52114A1F, 0xAED9D2EE, 0x0B43BF9F);
static const Id FACTORY_2_ID = ID(0x0007B650, 0xF24B4C0B, 0xA464EDB9, 0xF00B2ABB);
static const Id COMPONENT_ID = ID(0xE831FF31, 0xF2D54301, 0x928EBBEE, 0x25697802);
static const Id PROCESSOR_ID = ID(0x42043F99, 0xB7DA453C, 0xA569E79D, 0x9AAEC33D);
static const Id CONTROLLER_ID = ID(0xDCD7BBE3, 0x7742448D, 0xA874AACC, 0x979C759E);
static const Id UNITS_ID = ID(0x3D4BD6B5, 0x913A4FD2, 0xA886E768, 0xA5EB92C1);
static const Id CONTEXT_NEEDS_ID = ID(0x2A654303, 0xEF764E3D, 0x95B5FE83, 0x730EF6D0);

enum { AUDIO = 0 };
enum { INPUT, OUTPUT };
enum { MAIN_BUS, AUXILIARY_BUS };
enum { ACTIVE_AT_FIRST = 1 };
enum { FLOAT_32 = 0 };
enum { STEREO = 3 };
enum { CAN_AUTOMATE = 1, IS_LIST = 1 << 3, IS_BYPASS = 1 << 16 };
enum { LATENCY_CHANGED = 1 << 3 };
enum { MANY_INSTANCES = 0x7FFFFFFF, UNICODE_TEXTS = 1 << 4 };
enum { ROOT_UNIT = 0, NO_UNIT = -1, NO_PROGRAMS = -1 };

typedef struct {
    char vendor[64], url[256], email[128];
    int32_t flags;
} FactoryInfo;

typedef struct {
    Id id;
    int32_t cardinality;
    char category[32], name[64];
} ClassInfo;

typedef struct {
    ClassInfo basic;
    uint32_t flags;
    char subcategories[128], vendor[64], version[64], sdk_version[64];
} ClassInfo2;

typedef struct {
    int32_t media, direction, channels;
    Text name;
    int32_t type;
    uint32_t flags;
} BusInfo;

typedef struct {
    uint32_t id;
    Text title, short_title, unit;
    int32_t steps;
    double initial;
    int32_t unit_id, flags;
} ParameterInfo;

typedef struct {
    int32_t id, parent;
    Text name;
    int32_t programs;
} UnitInfo;

typedef struct {
    int32_t mode, sample_size, most_frames;
    double sample_rate;
} Setup;

#define UNKNOWN_METHODS                           \
    Result (*query)(void *, const Id, void **);   \
    uint32_t (*retain)(void *);                   \
    uint32_t (*release)(void *)

#define BASE_METHODS                              \
    UNKNOWN_METHODS;                              \
    Result (*initialize)(void *, void *);         \
    Result (*terminate)(void *)

/* The host's objects. */

typedef const struct {
    UNKNOWN_METHODS;
    Result (*read)(void *, void *, int32_t, int32_t *);
    Result (*write)(void *, void *, int32_t, int32_t *);
} *Stream;

typedef const struct {
    UNKNOWN_METHODS;
    void *begin_edit, *perform_edit, *end_edit;
    Result (*restart)(void *, int32_t);
} *Handler;

typedef const struct {
    UNKNOWN_METHODS;
    uint32_t (*parameter_id)(void *);
    int32_t (*count_points)(void *);
    Result (*get_point)(void *, int32_t, int32_t *, double *);
} *Queue;

typedef const struct {
    UNKNOWN_METHODS;
    int32_t (*count_queues)(void *);
    Queue *(*get_queue)(void *, int32_t);
} *Changes;

typedef struct {
    int32_t channel_count;
    uint64_t silent;
    float **channels;
} Bus;

typedef struct {
    int32_t mode, sample_size, frames, input_count, output_count;
    Bus *inputs, *outputs;
    Changes *changes;
} Block;

/* The plugin's. */

typedef struct {
    UNKNOWN_METHODS;
    Result (*get_factory_info)(void *, FactoryInfo *);
    int32_t (*count_classes)(void *);
    Result (*get_class_info)(void *, int32_t, ClassInfo *);
    Result (*create)(void *, const Id, const Id, void **);
    Result (*get_class_info_2)(void *, int32_t, ClassInfo2 *);
} FactoryMethods;

typedef struct {
    BASE_METHODS;
    Result (*get_controller_class)(void *, Id);
    Result (*set_io_mode)(void *, int32_t);
    int32_t (*count_buses)(void *, int32_t, int32_t);
    Result (*get_bus_info)(void *, int32_t, int32_t, int32_t, BusInfo *);
    Result (*get_routing_info)(void *, void *, void *);
    Result (*activate_bus)(void *, int32_t, int32_t, int32_t, uint8_t);
    Result (*set_active)(void *, uint8_t);
    Result (*set_state)(void *, Stream *);
    Result (*get_state)(void *, Stream *);
} ComponentMethods;

typedef struct {
    UNKNOWN_METHODS;
    Result (*set_arrangements)(void *, uint64_t *, int32_t, uint64_t *, int32_t);
    Result (*get_arrangement)(void *, int32_t, int32_t, uint64_t *);
    Result (*can_process_size)(void *, int32_t);
    uint32_t (*get_latency)(void *);
    Result (*set_up)(void *, Setup *);
    Result (*set_processing)(void *, uint8_t);
    Result (*process)(void *, Block *);
    uint32_t (*get_tail)(void *);
} ProcessorMethods;

typedef struct {
    BASE_METHODS;
    Result (*set_component_state)(void *, Stream *);
    Result (*set_state)(void *, Stream *);
    Result (*get_state)(void *, Stream *);
    int32_t (*count_parameters)(void *);
    Result (*get_parameter_info)(void *, int32_t, ParameterInfo *);
    Result (*to_text)(void *, uint32_t, double, Text);
    Result (*from_text)(void *, uint32_t, const uint16_t *, double *);
    double (*to_plain)(void *, uint32_t, double);
    double (*from_plain)(void *, uint32_t, double);
    double (*get_value)(void *, uint32_t);
    Result (*set_value)(void *, uint32_t, double);
    Result (*set_handler)(void *, Handler *);
    void *(*create_view)(void *, const char *);
} ControllerMethods;

typedef struct {
    UNKNOWN_METHODS;
    int32_t (*count_units)(void *);
    Result (*get_unit_info)(void *, int32_t, UnitInfo *);
    int32_t (*count_program_lists)(void *);
    /* These five are about programs, and take more arguments. A caller cleans those up. */
    Result (*programs[5])(void *);
    int32_t (*get_selected_unit)(void *);
    Result (*select_unit)(void *);
    Result (*get_unit_of_bus)(void *);
    Result (*set_program_data)(void *);
} UnitMethods;

typedef struct {
    UNKNOWN_METHODS;
    uint32_t (*get_context_needs)(void *);
} ContextNeedsMethods;
