"""The compiled core, behind its two doors: one for Python and one for C.

The folders base, regress, step and series hold the recursion as inline functions that need no
interpreter. It is all one extension, so that the compiler sees whole steps.
"""

include "base/tables.pxi"

include "bridge/buffers.pxi"
include "bridge/signals.pxi"
include "bridge/python_callback.pxi"
include "bridge/maps.pxi"
include "bridge/rules.pxi"
include "bridge/reports.pxi"
include "bridge/factors.pxi"
include "bridge/geometry.pxi"
include "bridge/paths.pxi"
include "bridge/discretize.pxi"
include "bridge/batch.pxi"
include "bridge/operations.pxi"
include "bridge/outcome.pxi"
include "bridge/channel.pxi"
include "bridge/online.pxi"

include "capi/model.pxi"
include "capi/workspace.pxi"
include "capi/report.pxi"
include "capi/steps.pxi"
include "capi/series.pxi"
include "capi/table.pxi"
