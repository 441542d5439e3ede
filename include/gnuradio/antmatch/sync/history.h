// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/sync/format.h>

namespace gr::antmatch::sync {

//! Gives a stage its samples in one piece, however the stream was cut. It copies only at the cuts.
class History {
public:
    //! `depth` is how far before the newest chunk a span may begin.
    History(int antennas, int depth);

    //! Forget everything. The next chunk begins at `tick`.
    void restart(Tick tick);
    //! Make a chunk visible until keep() is called.
    void show(Channels channels, Tick count);
    //! The samples of a span that ends within the chunk or before it. Those from before the last
    //! restart are zero.
    Channels get(Span span);
    void keep();

    Tick first() const { return d_first; }
    //! The tick after the last sample shown.
    Tick end() const { return d_end + d_count; }
    int depth() const { return d_depth; }

private:
    const int d_depth;
    std::vector<std::vector<Sample>> d_kept, d_joined;
    Channels d_chunk = nullptr;
    Tick d_first = 0, d_end = 0, d_count = 0;
    int d_fill = 0;
    const Sample* d_pointers[max_antennas] = {};
};

} // namespace gr::antmatch::sync
