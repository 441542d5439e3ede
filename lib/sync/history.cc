// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/sync/history.h>

#include <algorithm>
#include <stdexcept>

namespace gr::antmatch::sync {

History::History(int antennas, int depth)
    : d_depth(depth), d_kept(antennas, std::vector<Sample>(2 * depth)), d_joined(antennas) {
    restart(0);
}

void History::restart(Tick tick) {
    d_first = d_end = tick;
    d_count = 0;
    d_fill = d_depth;
    for (auto& kept : d_kept)
        std::fill_n(kept.begin(), d_depth, 0);
}

void History::show(Channels channels, Tick count) {
    d_chunk = channels;
    d_count = count;
}

Channels History::get(Span span) {
    const Tick old = d_end - span.begin;
    if (old > d_depth || span.end > end())
        throw std::logic_error("the synchroniser asked for samples that it does not have");
    for (std::size_t m = 0; m < d_kept.size(); ++m) {
        if (old <= 0) {
            d_pointers[m] = d_chunk[m] - old;
            continue;
        }
        const Sample* kept = d_kept[m].data() + d_fill;
        d_joined[m].assign(kept - old, kept);
        if (span.end > d_end)
            d_joined[m].insert(d_joined[m].end(), d_chunk[m], d_chunk[m] + (span.end - d_end));
        d_pointers[m] = d_joined[m].data();
    }
    return d_pointers;
}

void History::keep() {
    const int fresh = int(std::min<Tick>(d_count, d_depth));
    const bool full = d_fill + fresh > 2 * d_depth;
    const int stay = full ? d_depth - fresh : d_fill;
    for (std::size_t m = 0; m < d_kept.size(); ++m) {
        Sample* kept = d_kept[m].data();
        if (full)
            std::copy(kept + d_fill - stay, kept + d_fill, kept);
        std::copy_n(d_chunk[m] + d_count - fresh, fresh, kept + stay);
    }
    d_fill = stay + fresh;
    d_end += d_count;
    d_count = 0;
}

} // namespace gr::antmatch::sync
