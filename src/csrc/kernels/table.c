/* One table of native kernels. Compiled for each instruction set, precision and layout. */
#include "absorb.h"
#include "algebra.h"
#include "invert.h"
#if !SLR_SINGLE
#include "marginalise.h"
#endif
#include "measure.h"
#include "mixtures.h"
#include "predict.h"
#include "recentre.h"
#include "regress.h"
#include "rotations.h"
#include "smooth.h"
#include "transfer.h"
#include "update.h"

#if SLR_ACROSS
#define TABLE EXPORTED(many)
#else
#define TABLE EXPORTED(one)
#endif

const slr_kernels TABLE = {
    .width = WIDTH,
    .margin = WIDTH + 2,
    .predict = predict,
    .factorise = factorise,
    .correct = correct,
#if !SLR_SINGLE /* whose range is too short for it */
    .marginalise = marginalise,
#endif
    .smooth = smooth,
    .spread = spread,
    .regress = regress,
    .unround = unround,
    .compare = compare,
    .recentre = recentre,
    .absorb = absorb,
    .invert = invert,
    .solve = solve,
    .divide = divide,
    .rescale = rescale,
    .multiply = multiply,
    .advance = advance,
    .unresolved = unresolved,
    .lift = lift,
    .flatten = flatten,
    .standardise = standardise,
    .reset = reset,
    .blend = blend,
    .orthogonalise = orthogonalise,
    .subtract = subtract,
    .deviations = deviations,
    .finite = finite_entries,
    .scattered = scattered,
    .thin = thin,
    .place = place,
    .copy = copy,
    .pack = pack,
    .unpack = unpack,
    .pack_belief = pack_belief,
    .unpack_belief = unpack_belief,
    .pack_step = pack_step,
    .store = store,
    .store_apart = store_apart,
    .store_lanes = store_lanes,
    .scatter = scatter,
};
