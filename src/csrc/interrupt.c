#include "interrupt.h"

#ifdef _MSC_VER
static __declspec(thread) slr_listener current;
#else
static _Thread_local slr_listener current;
#endif

slr_listener slr_listen(slr_listener listener) {
    const slr_listener before = current;
    current = listener;
    return before;
}

int slr_interrupted(void) { return current.ask && current.ask(current.context); }
