/* The compiled models by name. Compiled for each instruction set and precision. */
#include "powers.h"
#include "sensors.h"
#include "turn.h"
#if !SLR_SINGLE
#include "interpreter.h"
#endif

const slr_model EXPORTED(models)[] = {
    {"step_powers", step_powers},
    {"turn_mean", turn_mean},
    {"turn_noise", turn_noise},
    {"turn_rate_noise", turn_rate_noise},
    {"relative_position", relative_position},
    {"range", range},
    {"bearing", bearing},
    {"range_bearing", range_bearing},
#if !SLR_SINGLE
    {"program", run_program},
#endif
    {NULL, NULL},
};
