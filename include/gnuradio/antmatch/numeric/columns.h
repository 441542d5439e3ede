// SPDX-License-Identifier: GPL-3.0-or-later
// The despreader's loops over whole blocks. Eigen picks its vector width when it is compiled, so
// these are written out, and on x86-64 a wider version is chosen at run time.
#pragma once

#include <gnuradio/antmatch/numeric/dense.h>

namespace gr::antmatch::columns {

//! a^H b
dense::Matrix inner(const Eigen::Ref<const dense::Matrix>& a,
                    const Eigen::Ref<const dense::Matrix>& b);
//! to += scale * from
void add_scaled(dense::Complex* to, dense::Complex scale, const dense::Complex* from,
                dense::Index count);
//! to += weight * a * conj(b), entry by entry
void add_products(dense::Complex* to, double weight, const dense::Complex* a,
                  const dense::Complex* b, dense::Index count);
//! Add weight v v^H to the (columns, columns) `sum` for each row v. Columns lie `stride` apart.
void add_scatter(dense::Complex* sum, double weight, const dense::Complex* values,
                 dense::Index rows, dense::Index stride, dense::Index columns);
double energy(const dense::Complex* values, dense::Index count);

struct Extent {
    dense::Complex mean;
    double peak; //!< the largest real or imaginary part, by size
};
//! Copy samples into double precision, less their mean if `centre` is set.
Extent widen(const std::complex<float>* from, dense::Complex* to, dense::Index count, bool centre);

} // namespace gr::antmatch::columns
