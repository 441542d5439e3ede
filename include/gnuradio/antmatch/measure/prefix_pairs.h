// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/numeric/dense.h>

#include <array>
#include <cstdint>
#include <vector>

namespace gr::antmatch {

/*!
 * Weighted sums of v v^H, for each load of the earlier and of the later part of v.
 *
 * Entry earlier * loads + later is a pair's. v runs over the two parts, then time, then chains.
 */
struct PairSums {
    std::vector<dense::Matrix> scatter;
    std::vector<std::array<double, 2>> weights; //!< their sum, and the sum of their squares

    PairSums(int loads, dense::Index size)
        : scatter(size_t(loads * loads), dense::Matrix::Zero(size, size)), weights(scatter.size()) {
    }
};

/*!
 * Pairs each sample of an OFDM signal's cyclic prefixes with its copy.
 *
 * The coherence rho at each place in the symbol is averaged over the latest symbols, which follows
 * the transmitter's clock and its bursts. A pair has the weight rho^2 / (1 - rho^2) of its place,
 * so its own noise has no say in whether it counts. Symbols of different power have different
 * coherence, and are summed apart, by octaves.
 */
class PrefixPairs {
public:
    static constexpr int taps = 3, levels = 5;

    PrefixPairs(int lag, double symbol, int loads, int chains);

    //! Take (samples, chains) from the time `tick` on. They may overlap those before.
    void push(const dense::Matrix& samples, const std::vector<std::int8_t>& labels,
              std::int64_t tick);
    std::vector<PairSums> take();

private:
    void weigh();
    void add(size_t later, double weight);
    void flush(size_t level, size_t kind);

    int d_lag, d_loads, d_chains;
    double d_symbol, d_decay, d_usual_power = 0;
    std::int64_t d_first = 0, d_next = 0;
    std::vector<dense::Complex> d_line; //!< the latest samples, chains fastest
    std::vector<std::int8_t> d_labels;
    std::vector<double> d_energy; //!< the running total of their power
    dense::Vector d_cross;
    dense::RealVector d_power, d_weights;
    std::vector<PairSums> d_sums;
    std::vector<std::pair<dense::Matrix, dense::Index>> d_waiting; //!< rows for each of the sums
};

} // namespace gr::antmatch
