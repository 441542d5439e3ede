// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/sync/borders.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::antmatch::sync {

using dense::Matrix;

namespace {

// The share of one side's energy that a linear function of the other side leaves unexplained.
double unexplained(const Matrix& target, const Matrix& cross, const Matrix& source) {
    const double energy = target.trace().real();
    Matrix loaded = source;
    loaded.diagonal().array() += 1e-9 * (source.trace().real() + energy) + 1e-100;
    const Matrix explained = dense::outer(dense::product(cross, dense::inverse(loaded)), cross);
    return energy > 0 ? 1 - explained.trace().real() / energy : 1;
}

} // namespace

Borders::Borders(const Format& format)
    : d_format(format),
      d_edges(format.slots(), Matrix::Zero(2 * format.antennas, 2 * format.antennas)) {}

void Borders::add(const Correlator& correlator, Channels channels, int offset,
                  const Filter& filter) {
    const int antennas = d_format.antennas;
    Matrix slots(d_format.rank(), (d_format.slots() + 1) * antennas);
    double energy = 0;
    for (int column = 0; column < slots.cols(); ++column)
        energy += correlator.despread(channels[column % antennas] + offset +
                                          column / antennas * d_format.slot(),
                                      filter, &slots(0, column));
    if (energy <= 0)
        return;
    slots /= std::sqrt(energy); // so that no burst outweighs the other frames
    for (int edge = 0; edge < d_format.slots(); ++edge) {
        const Matrix both = slots.middleCols(edge * antennas, 2 * antennas);
        d_edges[edge] += dense::inner(both, both);
    }
    d_columns += d_format.rank();
}

Borders::Guess Borders::guess() const {
    const int m = d_format.antennas, spare = d_columns - m;
    if (spare < 4)
        return {0, false};
    std::vector<double> odds;
    for (const Matrix& edge : d_edges) {
        const Matrix first = edge.topLeftCorner(m, m), second = edge.bottomRightCorner(m, m);
        // An open port hides a part of the channel from one side only.
        const double rest = std::min(unexplained(first, edge.topRightCorner(m, m), second),
                                     unexplained(second, edge.bottomLeftCorner(m, m), first));
        const double share = std::clamp(rest * d_columns / spare, 1e-5, 0.99);
        odds.push_back(share / (1 - share));
    }
    const auto border = std::max_element(odds.begin(), odds.end());
    const double largest = std::exchange(*border, 0);
    const double next = *std::max_element(odds.begin(), odds.end());
    // Noise alone puts an edge between two weak slots up to 2 + next times above the others.
    const double margin = (2.5 + next) * std::exp(4 * std::sqrt(2.0 / spare));
    return {int(border - odds.begin() + 1) % d_format.slots(),
            next < 1.5 && largest > margin * next};
}

} // namespace gr::antmatch::sync
