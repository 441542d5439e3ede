// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/sync/format.h>

namespace gr::antmatch::sync {

//! The stretches into which each antenna's samples are cut.
constexpr int segments = 8;
constexpr int max_lanes = 16;

//! Several segments, which are correlated at once, one in each lane of the vector registers.
//! The buffers are aligned to 64 bytes, and hold `size` values for each lane.
struct Batch {
    int size;   //!< of the transform
    int window; //!< a slot's length
    int lags;   //!< in each segment
    const Sample* twiddles;
    void* spectrum; //!< complex
    void* weights;  //!< real
    void* work;     //!< complex
    void* match;    //!< real
};

//! The correlator's inner loops for one instruction set.
struct Kernel {
    int lanes;
    //! Read lags + window - 1 samples for each lane.
    void (*load)(const Batch& batch, const Sample* const* samples);
    //! Add each lane's match to a column of `sums`, which has a row of `segments` for each lag.
    //! `spectra` has `rank` rows in bit-reversed order. The first lane has `column`.
    void (*apply)(const Batch& batch, const Sample* spectra, int rank, float null_mean, int column,
                  float* sums);
    //! Replace a row of `size` values by its spectrum, in bit-reversed order.
    void (*spectrum)(const Batch& batch, Sample* row);
};

//! The widest that this processor runs for so many lanes that are left to do.
const Kernel& widest_kernel(int lanes_left);

} // namespace gr::antmatch::sync
