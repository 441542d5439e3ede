// SPDX-License-Identifier: GPL-3.0-or-later
// The least rotation is the unitary factor of P Q + (I - P) (I - Q), for the spans' projectors.
#include "../check.h"

#include <gnuradio/antmatch/fit/band_model.h>

using namespace gr::antmatch;
using namespace dense;

namespace {

Matrix projector(const Matrix& columns) {
    return outer(product(columns, inverse(inner(columns, columns))), columns);
}

} // namespace

int main() {
    return check::run([] {
        std::srand(1);
        for (const Index m : {1, 2, 3, 8})
            for (const double distance : {0.0, 1e-9, 0.1, 1.0}) {
                const Matrix to = Matrix::Random(3 * m, m), eye = Matrix::Identity(3 * m, 3 * m);
                const Matrix from = 1e3 * (to + distance * Matrix::Random(3 * m, m));
                const Matrix p = projector(to), q = projector(from);
                const Matrix both = product(p, q) + product(eye - p, eye - q);
                const Matrix expected = product(both, hermitian_power(inner(both, both), -0.5));
                const Matrix rotation = least_rotation(from, product(to, orthonormaliser(to)));
                CHECK_NEAR((rotation - expected).norm(), 0, 1e-10);
            }
    });
}
