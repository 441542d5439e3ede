// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/sync/format.h>

#include <optional>

namespace gr::antmatch::sync {

/*!
 * Finds where the slots end, from where the guard stops repeating the block's tail.
 *
 * That is at the first path or at the switch's move, whichever comes first. So this sees a switch
 * that is timed to a path which has faded or lies under the training's sidelobes.
 */
class SlotEdge {
public:
    explicit SlotEdge(const Format& format);

    void reset();
    //! Take a frame whose strongest path begins at `offset`, which must be reach() or more.
    void add(Channels channels, int offset);
    //! How many samples before the strongest path's end the slots end, once that is known.
    //! With `keen`, a smaller change marks the end.
    std::optional<int> lead(bool keen) const;

private:
    const Format& d_format;
    std::vector<int> d_slots; //!< those that end with a move of the switch
    //! For each place from reach() before the guard to its end: the product with the sample one
    //! block later, and the energy of both.
    std::vector<std::complex<double>> d_products;
    std::vector<double> d_energies;
    double d_frames = 0;
};

} // namespace gr::antmatch::sync
