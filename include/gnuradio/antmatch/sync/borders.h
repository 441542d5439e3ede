// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/sync/correlator.h>

namespace gr::antmatch::sync {

/*!
 * Finds where frames begin when they follow back to back and all slots look alike.
 *
 * Within a frame, each slot's channel is a fixed linear function of the slot's before it, whatever
 * the loads and the carrier offset. If the channel changes between frames, that fails at one edge.
 * So each slot is regressed on its neighbour, and the edges' ratios (1 - R^2) / R^2 are compared.
 */
class Borders {
public:
    struct Guess {
        int slot;  //!< the slot, counted from the first one given, at which a frame begins
        bool sure; //!< whether chance and unequal loads are ruled out as the cause
    };

    explicit Borders(const Format& format);

    //! Take slots() + 1 slots from `offset` on.
    void add(Channels channels, int offset, const Filter& filter);
    Guess guess() const;

private:
    const Format& d_format;
    std::vector<dense::Matrix> d_edges; //!< the covariance of each slot stacked on the next
    int d_columns = 0;
};

} // namespace gr::antmatch::sync
