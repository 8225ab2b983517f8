"""The compiled core, behind its two doors: one for Python and one for C.

The folders base, regress, step and series hold the recursion as inline functions that need no
interpreter. It is all one extension, so that the compiler sees whole steps. The included files
share these imports.
"""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer,
)
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.exc cimport PyErr_CheckSignals
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pycapsule cimport PyCapsule_New
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock, PyThread_type_lock,
)
from cpython.sequence cimport PySequence_ITEM
from cython cimport floating
from libc.math cimport M_PI, NAN, fabs, isfinite, ldexp, sqrt
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcmp, memcpy, memset

from .base.arena cimport POISON, Arena, release, take, take_dirty
from .base.block cimport Block, Doubt, Fault, load, new_belief, new_matrix, new_scratch
from .base.codes cimport (
    BAD_MEASUREMENT, BAD_ROTATION, CALLBACK_FAILED, CONTRADICTION, FILTER, FILTERED, FOREIGN,
    HALF_TURN, INTERRUPTED, INNOVATIONS, ITERATED, JACOBIAN, MEAN, NEGATIVE, NO_MEMORY, NOT_FINITE,
    NOT_LOWER, NOT_SEMIDEFINITE, NOT_SYMMETRIC, OBSERVATION, OBSERVE, OK, ONE_BY_ONE, OVERFLOWED,
    OWN, SERIAL, SIMULATE, SMOOTH, SMOOTHED, SOUND, STARVED, TOO_MANY_ENTRIES, TRANSITION,
    UNWRITTEN, VECTORIZED, ZERO_ROTATION, Origin, Output, Refusal, Side, Status, Task,
)
from .base.interrupts cimport Listener, interrupted, listen
from .base.kernels cimport (
    LEFT_LOWER, RIGHT_LOWER, Belief, Indices, Kernels, M, Matrix, by_rows, clear, get, itemsize,
    part_of, put, swap, transpose_of,
)
from .base.pivots cimport drop_thin_pivots
from .base.problem cimport (
    ABORT, AXES, CENTRE, CHOL, COV, FACTOR, MAX_COMPONENTS, MAX_ENTRIES, MAX_POINTS, MAX_UPDATES,
    STD, SUCCESS, TAYLOR, VARIANCE, Array, Callback, Form, Map, Mean, Noise, Rule, Source, Space,
    entry,
)
from .base.roots cimport semidefinite_root
from .regress.geometry cimport (
    flat_row, has_length, is_rotation, move_lane, settle_mean, step_between, stored_mean,
    stored_row, take_stored,
)
from .regress.regression cimport open_regressor
from .regress.regressor cimport Regressor
from .regress.rules cimport (
    check_rule, entries_of, find_errors, made_exact, plain_rule, rule_of_nodes, unscented_rule,
)
from .series.passes cimport run
from .series.polling cimport Poller, now
from .series.schedule cimport Resources, origin_of, plan
from .series.series cimport Results, Series
from .series.switching cimport open_modes
from .series.workspace cimport (
    Layout, Workspace, assign_tracks, close_workspace, open_workspace, renew_workspace,
)
from .step.backward cimport Smoother, open_smoother, smooth_slot, start_smoothing
from .step.chances cimport Chain, Chance, log_of
from .step.estimate cimport Drift, Estimate, Sensor, Streak, open_sensor
from .step.likelihood cimport Likelihood, total_of
from .step.mixture cimport (
    Mixture, Pool, combine_states, commit_predictions, commit_updates, new_pool, open_mixture,
    predict_modes, start_chances, update_modes,
)
from .step.one_state cimport OneState, invert_alone, open_one_state, regress_alone, stored_value
from .step.predict cimport commit_prediction, predict, restart
from .step.streaks cimport WHOLE_ROW, LockOut, count_rejections, extend_streak, longest_streak
from .step.tails cimport store_weights
from .step.tape cimport Tape, exchange, exchange_curve, factors_size, new_tape, record
from .step.update cimport commit_update, update

cimport cython

cimport sqrtslr.capi as c

import os
import sys
import threading
from collections import namedtuple
from operator import attrgetter

import numpy as np

include "base/tables.pxi"

include "bridge/buffers.pxi"
include "bridge/signals.pxi"
include "bridge/python_callback.pxi"
include "bridge/maps.pxi"
include "bridge/programs.pxi"
include "bridge/levels.pxi"
include "bridge/rules.pxi"
include "bridge/reports.pxi"
include "bridge/factors.pxi"
include "bridge/geometry.pxi"
include "bridge/paths.pxi"
include "bridge/discretize.pxi"
include "bridge/results.pxi"
include "bridge/batch.pxi"
include "bridge/routine.pxi"
include "bridge/operations.pxi"
include "bridge/outcome.pxi"
include "bridge/channel.pxi"
include "bridge/online.pxi"
include "bridge/modes.pxi"

include "capi/model.pxi"
include "capi/rule.pxi"
include "capi/workspace.pxi"
include "capi/report.pxi"
include "capi/steps.pxi"
include "capi/series.pxi"
include "capi/table.pxi"
