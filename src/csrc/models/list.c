/* The compiled models by name. Compiled for each instruction set and precision. */
#include "integrators.h"
#include "sensors.h"
#include "turn.h"
#if !SLR_SINGLE
#include "interpreter.h"
#endif

#define LISTED(name) {#name, EXPORTED(name)}

const slr_model EXPORTED(models)[] = {
    LISTED(chain_matrix),
    LISTED(chain_noise),
    LISTED(turn_mean),
    LISTED(turn_noise),
    LISTED(turn_terms),
    LISTED(turn_average),
    LISTED(range),
    LISTED(bearing),
    LISTED(range_bearing),
#if !SLR_SINGLE
    LISTED(program),
#endif
    {NULL, NULL},
};
