/* Giving up in the middle of long work.
 *
 * Whoever starts a run may set its thread's listener, which large kernels ask now and then. Once
 * it has said yes it must go on doing so, since they then return with their work undone.
 */
#ifndef SLR_INTERRUPT_H
#define SLR_INTERRUPT_H

typedef struct {
    int (*ask)(void *context); /* or NULL */
    void *context;
} slr_listener;

/* Sets this thread's listener, and returns the one before. */
slr_listener slr_listen(slr_listener listener);
int slr_interrupted(void);

/* Asks only after enough `work`, in multiplications, to dwarf the asking. */
static inline int slr_interrupted_after(double work) { return work > 1e5 && slr_interrupted(); }

#endif
