/* The filter's yardstick again, by the calls of an exported filter named `radar`. */
#include <string.h>

#include "radar.h"

void filter(const void *model, int groups, int rows, const double *y, double *states)
{
    enum { NUMBERS = RADAR_SIZE + RADAR_DOF * RADAR_DOF };
    radar_state state;
    (void)model, (void)groups;
    radar_init(&state);
    for (int row = 0; row < rows; row++, y += 2, states += NUMBERS) {
        if (radar_predict(&state) || radar_update(&state, y, 0)) return;
        memcpy(states, &state, NUMBERS * sizeof(double));
    }
}
