/* The builds of the kernels and models that this CPU can run. */
#ifndef SLR_DISPATCH_H
#define SLR_DISPATCH_H

#include "kernels.h"
#include "models.h"

/* Each array is indexed by `single`. */
typedef struct {
    const char *name;
    const slr_kernels *one[2];   /* for one lane */
    const slr_kernels *large[2]; /* the same, if its columns fill two of the widest vectors */
    const slr_kernels *many[2];  /* for a multiple of `width` lanes */
    const slr_model *models[2];
} slr_build;

/* The usable builds, from the portable one at 0 to the fastest; NULL after the last. */
const slr_build *slr_usable_build(int index);

#endif
