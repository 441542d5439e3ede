// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/sync/tracker.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace gr::antmatch::sync {

namespace {

constexpr Tick never = std::numeric_limits<Tick>::max();
constexpr Tick usual_interval = 4096; // samples between measurements
constexpr int eager_measurements = 12;
// Each measurement adds its evidence to the credit and pays the upkeep, which noise cannot.
constexpr double full_credit = 24, upkeep = 1.5;
constexpr int doubts_to_pause = 2, doubts_to_leave = 5;
constexpr double path_memory = 24; // measurements

Tick stride(const Format& format) {
    return std::max<Tick>(1, std::max<Tick>(usual_interval, 24 * format.length()) / format.period);
}

// The clocks' ratio walks by 0.3 ppm in a million samples, but no faster than one can follow.
double wander(const Format& format) { return std::min(1e-19 * std::pow(format.period, 3), 0.25); }

int strongest(const float* profile, int centre, int radius) {
    return int(std::max_element(profile + centre - radius, profile + centre + radius + 1) -
               profile);
}

} // namespace

Tracker::Tracker(const Format& format, Correlator* correlator, bool external_switch)
    : d_format(format), d_correlator(correlator), d_external_switch(external_switch),
      d_stride(stride(format)), d_wander(wander(format)), d_edge(format),
      d_paths(4 * format.spread() + 1) {}

int Tracker::widest_gate() const {
    return d_format.slot() / 2 + int(2 * max_drift * double(d_stride * d_format.period));
}

// The lags on each side of the prediction: enough to see a frame that has slipped by whole slots.
int Tracker::radius(int gate) const {
    const int slips = int(std::min<Tick>(d_format.length() - d_format.slot(), d_format.period / 2));
    return gate + std::max(slips + d_format.spread(), 2 * d_format.spread()) + d_format.width + 1;
}

int Tracker::window() const { return 2 * radius(widest_gate()) + d_format.length(); }

void Tracker::start(const Fix& fix) {
    d_timing = fix.timing;
    d_given = false;
    d_heard = true;
    d_lead = fix.lead;
    d_carrier = fix.carrier;
    d_measurements = d_doubts = d_edge_lead = 0;
    d_edge.reset();
    d_credit = full_credit;
    d_carrier_gains[0] = d_carrier_gains[1] = d_path_frames = 0;
    std::fill(d_paths.begin(), d_paths.end(), 0.0f);
    plan(1);
}

void Tracker::start(Tick tick) {
    const double drift_variance = std::pow(d_format.period * usual_drift, 2);
    start(Fix{{0, tick, 0, 0, std::pow(0.4 * d_format.width, 2), 0, drift_variance}});
    d_given = true;
    d_heard = false;
    plan(0);
}

bool Tracker::resume(Tick tick) {
    if (d_span.begin < tick) {
        plan(std::max(d_planned, frame_from(tick)));
        while (d_span.begin < tick)
            plan(d_planned + 1);
        d_doubts = 0;
    }
    return d_given || 3 * std::sqrt(predict(d_planned).offset_variance) <= widest_gate();
}

Timing Tracker::predict(Tick frame) const {
    const Timing& s = d_timing;
    const double n = double(frame - s.frame), offset = s.offset + n * s.drift;
    const double whole = std::floor(offset + 0.5);
    return {frame,
            s.anchor + (frame - s.frame) * d_format.period + Tick(whole),
            offset - whole,
            s.drift,
            s.offset_variance + n * (2 * s.covariance + n * s.drift_variance) +
                d_wander * std::abs(n * n * n) / 3 + 4e-4,
            s.covariance + n * s.drift_variance + d_wander * n * n / 2,
            s.drift_variance + d_wander * std::abs(n)};
}

Tick Tracker::begin(Tick frame) const {
    // Rounded down more often than up: a switch that moves early does less harm than a late one.
    const Tick frames = frame - d_timing.frame;
    const double offset = d_timing.offset + double(frames) * d_timing.drift;
    return d_timing.anchor + frames * d_format.period + Tick(std::floor(offset + 0.35)) - lead();
}

Tick Tracker::frame_from(Tick tick) const {
    Tick frame =
        d_timing.frame + Tick(double(tick - d_timing.anchor) / (d_format.period + d_timing.drift));
    while (begin(frame) >= tick)
        --frame;
    while (begin(frame) < tick)
        ++frame;
    return frame;
}

bool Tracker::in_doubt() const { return d_doubts >= doubts_to_pause; }

bool Tracker::trusts(Tick frame) const {
    if (in_doubt())
        return false;
    if (d_given && (!d_heard || d_credit < 0))
        return true;
    const double tolerance = std::max(1.0 + 0.5 * d_format.width, d_format.guard / 4.0);
    return predict(frame).offset_variance <= tolerance * tolerance;
}

void Tracker::plan(Tick frame) {
    d_planned = frame;
    if (!d_correlator) {
        d_span = {never, never};
        return;
    }
    const Timing next = predict(frame);
    const double gate = 3 * std::sqrt(next.offset_variance) + d_format.width;
    d_gate = int(std::min<double>(gate + (d_heard ? 0 : d_format.reach()), widest_gate()));
    d_span = {next.anchor - radius(d_gate), next.anchor + radius(d_gate) + d_format.length()};
}

Tracker::Verdict Tracker::take(Channels channels) {
    const int centre = radius(d_gate), starts = 2 * centre + 1, slots = d_format.slots();
    const int lags = starts + d_format.length() - d_format.slot();
    d_timing = predict(d_planned);
    if (!d_heard)
        find_carrier(channels, centre);
    d_match.resize(lags);
    d_profile.resize(starts);
    d_correlator->scan(channels, lags, *d_correlator->filter(d_carrier), d_match.data());
    frame_profile(d_format, d_match.data(), starts, d_profile.data());
    Background background;
    background.add(d_match.data(), lags);

    const float* profile = d_profile.data();
    const int peak = strongest(profile, centre, d_gate);
    const double evidence = background.peak_evidence(d_format, profile + peak, slots);
    const double clear = evidence - std::log(2 * d_gate + 1);
    const bool doubted = outshone(background, centre, centre - 1);
    // A wide gate lets one false peak throw the filter far, so it asks for more.
    const bool seen = !doubted && clear > (d_heard && d_timing.offset_variance < 1 ? 2 : 8);
    int reference = centre;
    if (seen) {
        const double arrival =
            peak + sync::centre(d_format, profile + peak, background.mean()) - centre;
        if (!std::exchange(d_heard, true)) {
            // The user named the frame's start, and the strongest path may come later.
            d_lead =
                std::clamp(int(std::floor(arrival - d_timing.offset + 0.35)), 0, d_format.guard);
            d_timing.offset = arrival;
        }
        update(arrival - d_timing.offset, timing_variance(d_format, evidence));
        reference += std::clamp(int(std::floor(d_timing.offset + 0.5)), -d_gate, d_gate);
        if (d_measurements < eager_measurements || d_measurements % 8 == 0)
            follow_carrier(channels, peak);
        if (d_external_switch && !d_given)
            follow_edge(channels, reference);
    }
    if (d_heard && !doubted)
        follow_paths(profile + reference, background);

    // While the tracked path fades, another may carry the frame.
    const int echo = strongest(profile, centre, d_format.spread());
    const double of_echoes = background.peak_evidence(d_format, profile + echo, slots) -
                             std::log(2 * d_format.spread() + 1) - 2;
    const double of_path = background.peak_evidence(d_format, profile + centre, slots);
    d_credit =
        std::clamp(d_credit + std::max({of_path, clear, of_echoes}) - upkeep, -1.0, full_credit);
    ++d_measurements;
    if (d_doubts >= doubts_to_leave)
        return Verdict::moved;
    if (d_credit < 0 && !d_given)
        return Verdict::faded;
    const bool outgrown = of_echoes > 4 * std::max({of_path, clear, 2.0});
    const bool eager = d_measurements < eager_measurements || doubted || outgrown ||
                       (d_credit < full_credit && d_credit >= 0);
    plan(d_planned + (eager ? 1 : d_stride));
    return Verdict::locked;
}

void Tracker::update(double error, double variance) {
    Timing& s = d_timing;
    const double total = s.offset_variance + variance;
    const double offset_gain = s.offset_variance / total, drift_gain = s.covariance / total;
    const double most = 10 * max_drift * double(d_format.period);
    s.offset += offset_gain * error;
    s.drift = std::clamp(s.drift + drift_gain * error, -most, most);
    s.drift_variance -= drift_gain * s.covariance;
    s.covariance *= 1 - offset_gain;
    s.offset_variance *= 1 - offset_gain;
}

double Tracker::frame_match(Channels channels, int lag, int carrier) {
    const auto filter = d_correlator->filter(carrier);
    double sum = 0;
    for (int s = 0; s < d_format.slots(); ++s)
        sum += d_correlator->match(channels, lag + s * d_format.slot(), *filter);
    return sum / d_format.slots();
}

void Tracker::find_carrier(Channels channels, int lag) {
    double best = 0;
    for (int carrier = -d_format.carriers(); carrier <= d_format.carriers(); ++carrier) {
        const int starts = 2 * d_gate + 1;
        const Sample* from[max_antennas];
        for (int m = 0; m < d_format.antennas; ++m)
            from[m] = channels[m] + lag - d_gate;
        d_match.resize(starts + d_format.length() - d_format.slot());
        d_profile.resize(starts);
        d_correlator->scan(from, int(d_match.size()), *d_correlator->filter(carrier),
                           d_match.data());
        frame_profile(d_format, d_match.data(), starts, d_profile.data());
        if (const double match = *std::max_element(d_profile.begin(), d_profile.end());
            match > best) {
            best = match;
            d_carrier = carrier;
        }
    }
}

void Tracker::follow_carrier(Channels channels, int lag) {
    if (d_format.carriers() == 0)
        return;
    const double here = frame_match(channels, lag, d_carrier);
    for (int side = 0; side < 2; ++side) {
        const int other = d_carrier + 2 * side - 1;
        if (std::abs(other) > d_format.carriers())
            continue;
        double& gain = d_carrier_gains[side];
        gain += (frame_match(channels, lag, other) / (here + 1e-9) - 1 - gain) / 4;
        if (gain > 0.06) {
            d_carrier = other;
            d_carrier_gains[0] = d_carrier_gains[1] = 0;
            return;
        }
    }
}

// After samples were lost unannounced, side peaks would hold the tracker a slot off for ever. So
// it counts the measurements in a row in which one other start is clearly the better.
bool Tracker::outshone(const Background& background, int centre, int radius) {
    const int near = d_gate + d_format.spread(), slots = d_format.slots(), slot = d_format.slot();
    const int far = int(std::min<Tick>(radius, d_format.period / 2 + d_format.spread()));
    const float* profile = d_profile.data();
    float ours = 0, best = 0;
    int rival = 0;
    for (int lag = -std::max(far, near); lag < std::max(far, near); ++lag) {
        const float pair = (profile[centre + lag] + profile[centre + lag + 1]) / 2;
        if (std::abs(lag) <= near) {
            ours = std::max(ours, pair);
        } else if (pair > best) {
            const int phase = (std::abs(lag) + slot / 2) % slot - slot / 2;
            if (d_format.back_to_back() && std::abs(phase) <= near)
                continue;
            best = pair;
            rival = lag;
        }
    }
    const double margin = 0.4 * (best - background.mean()) / slots +
                          2 * std::sqrt(background.variance(d_format, true) / slots);
    const bool beaten = best - ours > margin &&
                        background.evidence(d_format, best, slots, true) > std::log(2 * far) + 6;
    const bool again = std::abs(rival - d_rival) <= 2 * near;
    d_doubts = !beaten ? 0 : again ? d_doubts + 1 : 1;
    d_rival = rival;
    return beaten;
}

// The estimator leaves out a slot's last quarter guard, so only an edge before that moves the tag.
void Tracker::follow_edge(Channels channels, int lag) {
    d_edge.add(channels, lag);
    const std::optional<int> lead = d_edge.lead(d_edge_lead > 0);
    if (lead && (!d_edge_lead || std::abs(*lead - d_edge_lead) > 1))
        d_edge_lead = *lead > std::max(d_format.guard / 4, d_format.width) ? *lead : 0;
}

void Tracker::follow_paths(const float* profile, const Background& background) {
    const int middle = int(d_paths.size()) / 2;
    d_path_frames = std::min(d_path_frames + 1, path_memory);
    for (int lag = -middle; lag <= middle; ++lag) {
        float& path = d_paths[middle + lag];
        path += float((profile[lag] - background.mean() - path) / d_path_frames);
    }
    if (d_path_frames < 4)
        return;
    const double noise =
        std::sqrt(background.variance(d_format, false) / (d_path_frames * d_format.slots()));
    const float* paths = d_paths.data();
    const int move = strongest(paths, middle, d_format.spread()) - middle;
    const double ours = paths[strongest(paths, middle, d_format.width)];
    if (paths[middle + move] > 1.4 * ours + 4 * noise) {
        d_timing.anchor += move;
        d_lead = std::clamp(d_lead + move, 0, d_format.guard);
        d_edge_lead = d_edge_lead ? std::clamp(d_edge_lead + move, 0, d_format.guard) : 0;
        d_edge.reset();
        std::rotate(d_paths.begin(), move > 0 ? d_paths.begin() + move : d_paths.end() + move,
                    d_paths.end());
        std::fill_n(move > 0 ? d_paths.end() - move : d_paths.begin(), std::abs(move), 0.0f);
    }
    if (!d_given && ours > 5 * noise)
        d_lead = first_path(d_format, paths + middle, 0, noise, d_lead);
}

} // namespace gr::antmatch::sync
