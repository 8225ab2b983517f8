# One mode of the online filter's track, as the named fields of a pickle. The names are frozen.

from ..base.kernels cimport Belief, M, Reverse
from ..recursion cimport compiled
from ..regress.geometry cimport stored_mean
from ..state.estimate cimport Estimate, RoundOff
from ..state.resets cimport Resets
from ..step.history cimport Smoother, exchange, exchange_resets, record_estimate
from ..track.state cimport Mode, Track, filtered_at
from .arrays cimport fetch, fill


cdef inline dict save_mode(Track* t, int k, list slots):
    """`slots` are those of the history, the newest first."""
    cdef Mode* mode = &t.modes[k]
    cdef const RoundOff* d = &mode.estimate.round_off
    cdef Smoother* s = &mode.smoother
    cdef dict fields = {"exact": mode.block.any_exact, "history": []}, past
    for slot in slots:
        past = {"probability": filtered_at(t, slot)[k]} if t.switches else {}
        exchange(t.block.kernels.unpack, &mode.history, slot, &s.filtered, &s.reverse)
        if mode.estimate.keeps_resets:
            exchange_resets(t.block.kernels.unpack, &mode.history, slot, &s.resets)
        trade_belief(&mode.estimate, past, &s.filtered)
        trade_reverse(&mode.estimate, past, &s.reverse, &s.resets)
        fields["history"].append(past)
    trade_belief(&mode.estimate, fields, &mode.estimate.state)
    trade_rounding(&mode.estimate, fields)
    fields["round_off"] = {"steps": d.steps, "review": d.review, "since": d.since,
                           "simulating": d.simulating, "worst": d.worst, "seed": d.seed}
    if t.switches:
        fields["probability"] = t.mixture.probabilities[k]
    return fields


cdef inline void load_mode(Track* t, int k, list slots, dict fields) except *:
    cdef Mode* mode = &t.modes[k]
    cdef Estimate* e = &mode.estimate
    cdef RoundOff* d = &e.round_off
    cdef dict past, counts = fields["round_off"]
    trade_belief(e, fields, &e.state)
    compiled.restart(e)
    # The newest comes last, and so stays as the state.
    for slot, past in zip(reversed(slots), reversed(fields["history"])):
        trade_belief(e, past, &e.state)
        compiled.restart(e)
        trade_reverse(e, past, &e.reverse, &e.resets)
        record_estimate(&mode.history, slot, e)
        if t.switches:
            filtered_at(t, slot)[k] = past["probability"]
    trade_rounding(e, fields)
    mode.block.exact[0] = mode.block.any_exact = fields["exact"]
    d.steps, d.review, d.since = counts["steps"], counts["review"], counts["since"]
    d.simulating, d.worst, d.seed = counts["simulating"], counts["worst"], counts["seed"]
    if t.switches:
        t.mixture.probabilities[k] = fields["probability"]


cdef inline void trade(const Estimate* e, dict fields, str name, M m, bint column) except *:
    """Load the matrix from its field, or save it there if there is none."""
    if name in fields:
        fill(e.block, m, fields[name])
    else:
        fields[name] = fetch(e.block, m, column)


cdef inline void trade_belief(const Estimate* e, dict fields, const Belief* belief) except *:
    trade(e, fields, "mean", stored_mean(belief), True)
    trade(e, fields, "chol", &belief.chol, False)


cdef inline void trade_reverse(const Estimate* e, dict fields, const Reverse* reverse,
                               const Resets* resets) except *:
    trade(e, fields, "offset", &reverse.offset, True)
    trade(e, fields, "slope", &reverse.slope, False)
    trade(e, fields, "noise", &reverse.noise, False)
    if e.keeps_resets:
        trade(e, fields, "reset_chart", &resets.moved, True)
        trade(e, fields, "reset_turn", &resets.turn, True)
        trade(e, fields, "reset_slope", &resets.back, False)
        trade(e, fields, "reset_gain", &resets.gain, False)


cdef inline void trade_rounding(const Estimate* e, dict fields) except *:
    trade(e, fields, "lost_to_rounding", &e.lost, True)
    trade(e, fields, "simulated_errors", &e.round_off.error, False)
    if e.space.rotations.count:
        trade(e, fields, "symmetry", &e.symmetry, True)
