"""The inline functions of the recursion, in one module so that the compiler sees whole steps."""

from .regress.linearise cimport linearise
from .regress.marginals cimport open_regressor
from .series.passes cimport run
from .series.setup cimport assign_tracks, open_workspace, renew_workspace, start_at_prior
from .state.sensor_memory cimport open_sensor, open_shortcuts
from .step.operations cimport invert_alone, regress_alone
from .step.predict cimport restart
from .track.track cimport (
    commit_track, open_history, open_track, predict_track, start_smoothing, state_of, step_back,
    update_track,
)

# The bindings call through this table, so that the recursion is compiled once.
compiled = Recursion(
    open_workspace=open_workspace,
    renew_workspace=renew_workspace,
    assign_tracks=assign_tracks,
    run=run,
    start_at_prior=start_at_prior,
    open_track=open_track,
    open_history=open_history,
    open_regressor=open_regressor,
    open_sensor=open_sensor,
    open_shortcuts=open_shortcuts,
    restart=restart,
    predict=predict_track,
    update=update_track,
    commit=commit_track,
    state_of=state_of,
    start_smoothing=start_smoothing,
    step_back=step_back,
    linearise=linearise,
    regress=regress_alone,
    invert=invert_alone,
)
