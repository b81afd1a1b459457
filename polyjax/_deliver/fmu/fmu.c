/* FMI 2.0 around controller.c. The law runs at the start time and once each sampling time, and its input is held.
 *
 * A tool may set the inputs several times at one instant. So each run starts from the memory as it was before
 * that instant, and the memory moves on only with the time.
 *
 * A sample that the tool passes over is made up for with the inputs at hand. The proof does not cover that, so
 * there is a warning, and `covered` is false from then on.
 */
#include <float.h>
#include <stdlib.h>
#include <string.h>

#include "fmu_law.h"

/* Sources carry a prefix, so that several FMUs link into one program. A shared library must have none. */
#if !defined(FMI2_FUNCTION_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX) && !defined(DISABLE_PREFIX)
#define FMI2_FUNCTION_PREFIX LAW_FUNCTION_PREFIX
#endif
#include "fmi2Functions.h"

#if defined(_MSC_VER)
#pragma warning(disable : 4100)
#elif defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

static const double slack = 1e-3; /* the share of a sampling time by which a tool's clock may be off */
static const double rounding = 1e-6; /* and the share that rounding alone explains */

typedef struct {
    double values[REALS], start, time, sample; /* `sample` is the number of the last one */
    double sampledAt;
    Memory before, after;
    int covered, filters;
    int missed, lagged; /* whether that has been warned of */
    int listening; /* whether the outputs follow the inputs, if this is a sampling instant */
} State;

typedef struct {
    State state;
    fmi2Type type;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[128];
} Instance;

static State *stateOf(fmi2Component c) { return &((Instance *)c)->state; }

static fmi2Status report(fmi2Component c, fmi2Status status, const char *why)
{
    const Instance *own = c;
    const char *category = status == fmi2Warning ? "logStatusWarning" : "logStatusError";
    if (own->logger) own->logger(own->environment, own->name, status, category, why);
    return status;
}

static fmi2Status refuse(fmi2Component c, const char *why) { return report(c, fmi2Error, why); }

static fmi2Status warnOnce(fmi2Component c, int *warned, const char *why)
{
    if (*warned) return fmi2OK;
    *warned = 1;
    return report(c, fmi2Warning, why);
}

static fmi2Status miss(fmi2Component c)
{
    return warnOnce(c, &stateOf(c)->missed, "a step passed over a sampling instant, so the law ran on inputs of "
        "another time, which the proof does not cover; choose a step size that divides sampling_time");
}

/* In sampling times, since the last sample. */
static double elapsed(const State *s, double time) { return (time - s->start) / s->values[PERIOD] - s->sample; }

static void run(State *s)
{
    Real values[REALS];
    for (int k = 0; k < REALS; ++k) values[k] = (Real)s->values[k];
    s->after = s->before;
    runLaw(&s->after, s->sample < 1, s->filters, values, &s->covered);
    for (int k = OUTPUTS; k < REALS; ++k) s->values[k] = (double)values[k];
    s->sampledAt = s->time;
}

static void runNext(State *s)
{
    s->before = s->after;
    s->sample += 1;
    run(s);
}

/* Runs the samples that are due, or the last one again if its instant still lasts. */
static fmi2Status sample(fmi2Component c)
{
    State *s = stateOf(c);
    const double passed = elapsed(s, s->time);
    if (!(passed <= DBL_MAX)) return refuse(c, "the time is not finite");
    if (passed <= slack || (passed < 1 - slack && s->time == s->sampledAt)) run(s);
    while (elapsed(s, s->time) >= 1 - slack) runNext(s);
    return passed > 1 + slack ? miss(c) : fmi2OK;
}

static fmi2Status refresh(fmi2Component c) { return stateOf(c)->listening ? sample(c) : fmi2OK; }

static fmi2Status listenFor(fmi2Component c, int listening)
{
    stateOf(c)->listening = listening;
    return fmi2OK;
}

static fmi2Status noneOf(fmi2Component c, size_t count) { return count ? refuse(c, "no such variable") : fmi2OK; }

/* Life cycle */

FMI2_Export const char *fmi2GetTypesPlatform(void) { return "default"; }
FMI2_Export const char *fmi2GetVersion(void) { return "2.0"; }

FMI2_Export fmi2Status fmi2Reset(fmi2Component c)
{
    memset(stateOf(c), 0, sizeof(State));
    memcpy(stateOf(c)->values, defaults, sizeof defaults);
    return fmi2OK;
}

FMI2_Export fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
    const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging)
{
    Instance *own = calloc(1, sizeof(Instance));
    if (!own) return NULL;
    own->type = type;
    own->logger = callbacks ? callbacks->logger : NULL;
    own->environment = callbacks ? callbacks->componentEnvironment : NULL;
    for (size_t k = 0; name && name[k] && k + 1 < sizeof own->name; ++k) own->name[k] = name[k];
    fmi2Reset(own);
    if (guid && !strcmp(guid, lawGuid)) return own;
    refuse(own, "modelDescription.xml belongs to another law");
    free(own);
    return NULL;
}

FMI2_Export void fmi2FreeInstance(fmi2Component c) { free(c); }

FMI2_Export fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean hasTolerance, fmi2Real tolerance,
    fmi2Real start, fmi2Boolean hasStop, fmi2Real stop)
{
    stateOf(c)->start = stateOf(c)->time = start;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return listenFor(c, 1); }

FMI2_Export fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return sample(c); }

FMI2_Export fmi2Status fmi2Terminate(fmi2Component c) { return listenFor(c, 0); }

/* Variables */

FMI2_Export fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference refs[], size_t count, fmi2Real values[])
{
    const fmi2Status status = refresh(c);
    for (size_t k = 0; k < count; ++k) {
        if (refs[k] >= REALS) return noneOf(c, 1);
        values[k] = stateOf(c)->values[refs[k]];
    }
    return status;
}

/* Some tools write every parameter back, with fewer digits, and only just after the initialisation. */
static fmi2Status setPeriod(fmi2Component c, double period)
{
    State *s = stateOf(c);
    const double change = period / s->values[PERIOD] - 1;
    if (TIMED && -10 * rounding <= change && change <= 10 * rounding) return fmi2OK;
    if (TIMED) return refuse(c, "the law is proved only for the sampling_time of its problem");
    if (!(period > 0 && period <= DBL_MAX) || (s->time != s->start && period != s->values[PERIOD]))
        return refuse(c, "sampling_time must be positive, and be set before the start");
    s->values[PERIOD] = period;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference refs[], size_t count,
    const fmi2Real values[])
{
    State *s = stateOf(c);
    for (size_t k = 0; k < count; ++k) {
        if (refs[k] > PERIOD) return refuse(c, "this variable cannot be set");
        if (refs[k] < PERIOD) s->values[refs[k]] = values[k];
        else if (setPeriod(c, values[k]) != fmi2OK) return fmi2Error;
    }
    return listenFor(c, s->listening || (count && ((Instance *)c)->type == fmi2CoSimulation));
}

FMI2_Export fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference refs[], size_t count,
    fmi2Boolean values[])
{
    const fmi2Status status = refresh(c);
    for (size_t k = 0; k < count; ++k) {
        if (refs[k] >= BOOLEANS) return noneOf(c, 1);
        values[k] = refs[k] ? stateOf(c)->filters : stateOf(c)->covered && !stateOf(c)->missed;
    }
    return status;
}

FMI2_Export fmi2Status fmi2SetBoolean(fmi2Component c, const fmi2ValueReference refs[], size_t count,
    const fmi2Boolean values[])
{
    for (size_t k = 0; k < count; ++k) {
        if (!refs[k] || refs[k] >= BOOLEANS) return refuse(c, "this variable cannot be set");
        stateOf(c)->filters = values[k] != 0;
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    if (!*saved && !(*saved = malloc(sizeof(State)))) return refuse(c, "out of memory");
    *(State *)*saved = *stateOf(c);
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved)
{
    *stateOf(c) = *(State *)saved;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    if (!saved) return fmi2OK;
    free(*saved);
    *saved = NULL;
    return fmi2OK;
}

/* Model exchange: each sample is a time event. */

FMI2_Export fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time)
{
    stateOf(c)->time = time;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2EnterEventMode(fmi2Component c) { return listenFor(c, 1); }

FMI2_Export fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info)
{
    const fmi2Status status = sample(c);
    memset(info, 0, sizeof *info);
    info->nextEventTimeDefined = 1;
    info->nextEventTime = stateOf(c)->start + (stateOf(c)->sample + 1) * stateOf(c)->values[PERIOD];
    return status;
}

FMI2_Export fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c)
{
    listenFor(c, 0);
    return sample(c);
}

/* A tool with a fixed step may stop a rounding error short of the time event. A step event takes its place. */
FMI2_Export fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean final, fmi2Boolean *event,
    fmi2Boolean *ends)
{
    const double left = 1 - elapsed(stateOf(c), stateOf(c)->time);
    *event = 0 < left && left <= rounding;
    *ends = 0;
    return fmi2OK;
}

/* Co-simulation: a step that begins at a sampling instant runs the law on the inputs of that instant.
 * Its answer can be read only at the step's end, so the step's size is the lag of u. */

FMI2_Export fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean final)
{
    State *s = stateOf(c);
    fmi2Status status;
    if (!(step >= 0 && time + step <= DBL_MAX)) return refuse(c, "the step must be finite, and not negative");
    s->time = time;
    if ((status = sample(c)) == fmi2Error) return status;
    if (elapsed(s, time) <= slack && step / s->values[PERIOD] > allowedLag + rounding)
        if (warnOnce(c, &s->lagged, lagWarning) != fmi2OK) status = fmi2Warning;
    while (elapsed(s, time + step) > 1 + slack) {
        runNext(s);
        if (miss(c) != fmi2OK) status = fmi2Warning;
    }
    s->time = time + step;
    listenFor(c, 0);
    return status;
}

/* The standard asks for these, and a law has nothing for them to do. */

#define STUB(name, result, ...) FMI2_Export fmi2Status name(fmi2Component c, __VA_ARGS__) { return result; }
#define REFS const fmi2ValueReference refs[], size_t count
#define UNSUPPORTED refuse(c, "this function is not supported")

STUB(fmi2SetDebugLogging, fmi2OK, fmi2Boolean on, size_t count, const fmi2String categories[])
STUB(fmi2GetInteger, noneOf(c, count), REFS, fmi2Integer values[])
STUB(fmi2SetInteger, noneOf(c, count), REFS, const fmi2Integer values[])
STUB(fmi2GetString, noneOf(c, count), REFS, fmi2String values[])
STUB(fmi2SetString, noneOf(c, count), REFS, const fmi2String values[])
STUB(fmi2SetContinuousStates, noneOf(c, count), const fmi2Real values[], size_t count)
STUB(fmi2GetContinuousStates, noneOf(c, count), fmi2Real values[], size_t count)
STUB(fmi2GetNominalsOfContinuousStates, noneOf(c, count), fmi2Real values[], size_t count)
STUB(fmi2GetDerivatives, noneOf(c, count), fmi2Real values[], size_t count)
STUB(fmi2GetEventIndicators, noneOf(c, count), fmi2Real values[], size_t count)
STUB(fmi2SerializedFMUstateSize, UNSUPPORTED, fmi2FMUstate saved, size_t *size)
STUB(fmi2SerializeFMUstate, UNSUPPORTED, fmi2FMUstate saved, fmi2Byte bytes[], size_t size)
STUB(fmi2DeSerializeFMUstate, UNSUPPORTED, const fmi2Byte bytes[], size_t size, fmi2FMUstate *saved)
STUB(fmi2GetDirectionalDerivative, UNSUPPORTED, REFS, const fmi2ValueReference knowns[], size_t known,
    const fmi2Real seed[], fmi2Real values[])
STUB(fmi2SetRealInputDerivatives, UNSUPPORTED, REFS, const fmi2Integer orders[], const fmi2Real values[])
STUB(fmi2GetRealOutputDerivatives, UNSUPPORTED, REFS, const fmi2Integer orders[], fmi2Real values[])
STUB(fmi2GetStatus, fmi2Discard, const fmi2StatusKind kind, fmi2Status *value)
STUB(fmi2GetRealStatus, fmi2Discard, const fmi2StatusKind kind, fmi2Real *value)
STUB(fmi2GetIntegerStatus, fmi2Discard, const fmi2StatusKind kind, fmi2Integer *value)
STUB(fmi2GetBooleanStatus, fmi2Discard, const fmi2StatusKind kind, fmi2Boolean *value)
STUB(fmi2GetStringStatus, fmi2Discard, const fmi2StatusKind kind, fmi2String *value)
FMI2_Export fmi2Status fmi2CancelStep(fmi2Component c) { return UNSUPPORTED; }
