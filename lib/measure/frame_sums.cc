// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/measure/frame_sums.h>

#include <numeric>

namespace gr::antmatch {

FrameSums& FrameSums::operator+=(const FrameSums& other) {
    if (frames == 0)
        return *this = other;
    if (other.frames == 0)
        return *this;
    for (int group = 0; group < tap_groups; ++group) {
        scatter[group] += other.scatter[group];
        snapshots[group] += other.snapshots[group];
    }
    noise += other.noise;
    slot_excess += other.slot_excess;
    slot_power += other.slot_power;
    for (const auto field :
         {&FrameSums::frames, &FrameSums::noise_terms, &FrameSums::band_noise,
          &FrameSums::band_terms, &FrameSums::signal, &FrameSums::slot_gain_energy,
          &FrameSums::carrier, &FrameSums::error, &FrameSums::weight, &FrameSums::error_error,
          &FrameSums::error_weight, &FrameSums::weight_weight})
        this->*field += other.*field;
    return *this;
}

dense::Matrix FrameSums::scatter_of(int groups) const {
    dense::Matrix sum = scatter[0];
    for (int group = 1; group < groups; ++group)
        sum += scatter[group];
    return sum;
}

double FrameSums::snapshots_of(int groups) const {
    return std::accumulate(snapshots.begin(), snapshots.begin() + groups, 0.0);
}

double FrameSums::slot_gain_variance() const {
    return signal > 0 ? std::max(0.0, slot_gain_energy / signal) : 0;
}

} // namespace gr::antmatch
