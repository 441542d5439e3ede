// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/measure/frame_gate.h>

#include <algorithm>

namespace gr::antmatch {

using namespace dense;

namespace {
//! The share of a strong signal that phase noise and clock drift may pass off as noise.
constexpr double leakage = 2e-3;
} // namespace

void FrameGate::History::add(double value) {
    // Take the oldest value's place, or a new one at the end, and slide from there into order.
    size_t place = d_count;
    if (d_count == length)
        place = size_t(std::find(d_sorted.begin(), d_sorted.end() - 1, d_ring[d_next]) -
                       d_sorted.begin());
    else
        ++d_count;
    for (; place > 0 && d_sorted[place - 1] > value; --place)
        d_sorted[place] = d_sorted[place - 1];
    for (; place + 1 < d_count && d_sorted[place + 1] < value; ++place)
        d_sorted[place] = d_sorted[place + 1];
    d_sorted[place] = d_ring[d_next] = value;
    d_next = (d_next + 1) % length;
}

FrameGate::FrameGate(int chains, const Schedule& schedule)
    : d_sway_terms(schedule.slots() - schedule.loads()), d_disturbance(chains), d_noise(chains) {}

FrameGate::Levels FrameGate::levels(const Measurement& frame) const {
    const double chains = double(d_noise.size());
    // The median of a mean of exponential variables lies a little below their expectation.
    const double bias = 1 - 1 / (3 * frame.tally.noise_terms);
    ByChain scale(d_noise.size());
    for (Index chain = 0; chain < scale.size(); ++chain)
        scale[chain] = bias / d_noise[chain].quantile(0.5);
    return {scale, frame.signal.dot(scale) - chains * frame.signal_terms,
            frame.sway.dot(scale) - d_sway_terms,
            frame.contrast.dot(scale) - chains * frame.contrast_terms};
}

void FrameGate::note(const Measurement& frame) {
    for (size_t chain = 0; chain < d_noise.size(); ++chain) {
        d_noise[chain].add(frame.tally.noise[Index(chain)]);
        d_disturbance[chain].add(frame.disturbance[Index(chain)]);
    }
    const Levels level = levels(frame);
    const double signal = std::max(level.signal, 10.0);
    d_sway.add(std::max(level.sway, 0.0) / signal);
    d_contrast.add(level.contrast / signal);
}

FrameGate::Verdict FrameGate::judge(Measurement& frame) const {
    const Levels level = levels(frame);
    const double chains = double(d_noise.size()), signal = std::max(level.signal, 0.0);

    Tally& tally = frame.tally;
    tally.signal = level.signal;
    tally.sway = level.sway;
    tally.error = frame.error.dot(level.scale);
    tally.weight = frame.weight.dot(level.scale) - chains * frame.weight_terms;
    tally.error_error = tally.error * tally.error;
    tally.error_weight = tally.error * tally.weight;
    tally.weight_weight = tally.weight * tally.weight;

    double disturbance = 0;
    for (size_t chain = 0; chain < d_noise.size(); ++chain)
        disturbance += frame.disturbance[Index(chain)] / d_disturbance[chain].quantile(0.5);
    const double terms = frame.disturbance_terms;
    if (disturbance * terms > chi_square_limit(chains * terms, 5) + leakage * signal)
        return Verdict::disturbed;

    // Slots of one load that differ in gain: the switch moved within them.
    const double unsteady = (leakage + 30 * d_sway.quantile(0.5)) * signal;
    if (level.sway > chi_square_limit(d_sway_terms, 5) + unsteady)
        return Verdict::missed_switching;

    // Loads that look alike here, though they clearly differ in other frames: it did not move.
    const double blur = std::sqrt(chains * frame.contrast_terms);
    const double expected = d_contrast.quantile(0.75) * signal;
    if (expected > 10 * (blur + 1) && level.contrast < std::min(expected / 5, 4 * blur + unsteady))
        return Verdict::missed_switching;
    return Verdict::sound;
}

} // namespace gr::antmatch
