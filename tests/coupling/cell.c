/* An FMU for FMI 2 and 3, in SI units: a store that loses R P^2 and warms by that loss. P is positive as it charges. */
#include <stdio.h>
#include <stdlib.h>

enum { P, R, E0, NOISE, E, T, PMAX, STEPS, RISE, OTHER_STEPS, FIRST_STEP, COUNT };
enum { OK = 0, ERROR = 3, FATAL = 4 };
static int started;

void *fmi2Instantiate(void) {
    double *v = calloc(COUNT, sizeof(double));
    v[T] = 293.15;
    v[PMAX] = 4000;
    return v;
}

/* Writes a call, and the steps taken by then, to the file that CELL_LOG names. */
static void note(const char *call, double *v) {
    FILE *log = getenv("CELL_LOG") ? fopen(getenv("CELL_LOG"), "a") : NULL;
    if (!log) return;
    fprintf(log, "%s %g\n", call, v[STEPS]);
    fclose(log);
}

int fmi2Terminate(double *v) {
    note("terminate", v);
    return OK;
}

void fmi2FreeInstance(double *v) {
    note("free", v);
    free(v);
}

int fmi2ExitInitializationMode(double *v) {
    v[E] = v[E0];
    v[T] += v[NOISE] * ++started;
    return OK;
}

int fmi2GetReal(double *v, const unsigned references[], size_t count, double values[]) {
    for (size_t i = 0; i < count; i++) values[i] = v[references[i]];
    return OK;
}

int fmi2SetReal(double *v, const unsigned references[], size_t count, double values[]) {
    for (size_t i = 0; i < count; i++) v[references[i]] = values[i];
    return OK;
}

int fmi2DoStep(double *v, double time, double seconds) {
    double loss = v[R] * v[P] * v[P];
    if (v[R] > 1 && time > 0) return v[R] > 2 ? FATAL : ERROR;
    if (!v[STEPS]) v[FIRST_STEP] = seconds;
    if (seconds != v[FIRST_STEP]) v[OTHER_STEPS] += 1;
    v[E] += (v[P] - loss) * seconds;
    v[T] += loss * seconds / 3.6e5;
    v[RISE] = v[T] - 293.15;
    v[PMAX] = v[T] > 308.15 ? 1000 : 4000;
    v[STEPS] += 1;
    return OK;
}

void *fmi3InstantiateCoSimulation(void) { return fmi2Instantiate(); }
int fmi3Terminate(double *v) { return fmi2Terminate(v); }
void fmi3FreeInstance(double *v) { fmi2FreeInstance(v); }
int fmi3ExitInitializationMode(double *v) { return fmi2ExitInitializationMode(v); }
int fmi3GetFloat64(double *v, const unsigned at[], size_t n, double out[]) { return fmi2GetReal(v, at, n, out); }
int fmi3SetFloat64(double *v, const unsigned at[], size_t n, double in[]) { return fmi2SetReal(v, at, n, in); }
int fmi3DoStep(double *v, double time, double seconds) { return fmi2DoStep(v, time, seconds); }
