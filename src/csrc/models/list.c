/* The compiled models by name. Compiled for each instruction set and precision. */
#include "integrators.h"
#include "sensors.h"
#include "turn.h"
#if !SLR_SINGLE
#include "interpreter.h"
#endif

const slr_model EXPORTED(models)[] = {
    {"chain_matrix", chain_matrix},
    {"chain_noise", chain_noise},
    {"turn_mean", turn_mean},
    {"turn_noise", turn_noise},
    {"range", range},
    {"bearing", bearing},
    {"range_bearing", range_bearing},
#if !SLR_SINGLE
    {"program", run_program},
#endif
    {NULL, NULL},
};
