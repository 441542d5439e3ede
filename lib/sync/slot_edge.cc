// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/sync/slot_edge.h>

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::antmatch::sync {

namespace {

using Complex = std::complex<double>;

constexpr double memory = 1 - 1.0 / 24;
constexpr double least_rise = 0.04; // of the energy; above a fractional delay's precursors

} // namespace

SlotEdge::SlotEdge(const Format& format)
    : d_format(format), d_products(format.reach() + format.guard), d_energies(d_products.size()) {
    for (int slot = 0; slot < format.slots(); ++slot)
        if (format.slot_loads[slot] != format.slot_loads[(slot + 1) % format.slots()])
            d_slots.push_back(slot);
}

void SlotEdge::reset() {
    std::fill(d_products.begin(), d_products.end(), 0);
    std::fill(d_energies.begin(), d_energies.end(), 0);
    d_frames = 0;
}

void SlotEdge::add(Channels channels, int offset) {
    const int places = int(d_products.size()), length = d_format.length();
    for (int i = 0; i < places; ++i) {
        d_products[i] *= memory;
        d_energies[i] *= memory;
    }
    d_frames = d_frames * memory + 1;
    for (int m = 0; m < d_format.antennas; ++m) {
        const Sample* samples = channels[m] + offset - d_format.reach();
        Complex dc = 0;
        double energy = 0;
        for (int k = 0; k < length + d_format.reach(); ++k) {
            dc += Complex(samples[k]);
            energy += std::norm(Complex(samples[k]));
        }
        dc /= length + d_format.reach();
        const double rest = energy - std::norm(dc) * (length + d_format.reach());
        if (!(rest > 1e-12 * energy)) // silent, or not finite
            continue;

        for (const int slot : d_slots) {
            const Sample* guard = samples + slot * d_format.slot();
            for (int i = 0; i < places; ++i) {
                const Complex early = Complex(guard[i]) - dc;
                const Complex late = Complex(guard[i + d_format.block]) - dc;
                // No pair weighs more than 1, so a burst counts for little.
                const double both = std::norm(early) + std::norm(late),
                             weight = 1 / (both + rest / length);
                d_products[i] += weight * late * std::conj(early);
                d_energies[i] += weight * both;
            }
        }
    }
}

std::optional<int> SlotEdge::lead(bool keen) const {
    const int places = int(d_products.size());
    const Complex turn =
        std::accumulate(d_products.begin() + d_format.reach() / 2, d_products.end(), Complex());
    if (d_frames < 5 || turn == Complex())
        return {};
    const Complex back = 2.0 * std::conj(turn) / std::abs(turn);
    const double energy = std::accumulate(d_energies.begin(), d_energies.end(), 0.0) / places;
    const auto mismatch = [&](int i) {
        return (d_energies[i] - (d_products[i] * back).real()) / energy;
    };
    double least = mismatch(0);
    for (int i = 1; i < places; ++i)
        least = std::min(least, mismatch(i));
    const double noise =
        std::abs(least) / std::sqrt(d_frames * double(d_slots.size()) * d_format.antennas);
    const double rise = (least_rise + 5 * noise) * (keen ? 0.6 : 1);
    int lead = 0;
    while (mismatch(places - 1 - lead) > least + rise)
        ++lead;
    return std::min(lead, d_format.reach());
}

} // namespace gr::antmatch::sync
