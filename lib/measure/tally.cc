// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/measure/tally.h>

#include <numeric>

namespace gr::antmatch {

Tally& Tally::operator+=(const Tally& other) {
    if (frames == 0)
        return *this = other;
    if (other.frames == 0)
        return *this;
    for (int group = 0; group < tap_groups; ++group) {
        scatter[group] += other.scatter[group];
        snapshots[group] += other.snapshots[group];
    }
    noise += other.noise;
    tilt += other.tilt;
    tilt_power += other.tilt_power;
    for (const auto field :
         {&Tally::frames, &Tally::noise_terms, &Tally::band_noise, &Tally::band_terms,
          &Tally::signal, &Tally::sway, &Tally::carrier, &Tally::error, &Tally::weight,
          &Tally::error_error, &Tally::error_weight, &Tally::weight_weight})
        this->*field += other.*field;
    return *this;
}

dense::Matrix Tally::scatter_of(int groups) const {
    dense::Matrix sum = scatter[0];
    for (int group = 1; group < groups; ++group)
        sum += scatter[group];
    return sum;
}

double Tally::snapshots_of(int groups) const {
    return std::accumulate(snapshots.begin(), snapshots.begin() + groups, 0.0);
}

double Tally::wobble() const { return signal > 0 ? std::max(0.0, sway / signal) : 0; }

} // namespace gr::antmatch
