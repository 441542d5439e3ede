// SPDX-License-Identifier: GPL-3.0-or-later
// The assessment of exact moments, against the error of a ratio worked out by hand.
#include "../check.h"

#include <gnuradio/antmatch/fit/assessment.h>

using namespace gr::antmatch;
using namespace gr::antmatch::dense;

namespace {

const Complex s(0.3, -0.2);
constexpr double power = 1e4, snapshots = 200;

Load load(double gamma) { return {Matrix::Constant(1, 1, gamma), Matrix::Ones(1, 1)}; }

//! One antenna in unit noise, under loads with these reflections.
Moments moments(std::vector<double> gammas, double signal = power) {
    Vector a(gammas.size());
    for (Index l = 0; l < a.size(); ++l)
        a[l] = 1.0 / (1.0 - s * gammas[size_t(l)]);
    const Matrix noise = Matrix::Identity(a.size(), a.size());
    return {signal * outer(a, a) + noise, snapshots, noise, 1e9};
}

} // namespace

int main() {
    return check::run([] {
        // The second load gives r = 1 / (1 - s g) times the first, so ds = dr / (g r^2).
        const double g = 0.8, r = std::abs(1.0 / (1.0 - s * g));
        Moments two = moments({0, g});
        two.steady_errors = {{"drift", Vector{{0, 0.01}}}};
        const Assessment fit = assess(two, {load(0), load(g)}, false);
        CHECK(fit.rank == 1 && fit.fits && !fit.ambiguous && fit.unmoved.empty());
        CHECK_NEAR(fit.antenna.s(0, 0), s, 1e-6);
        const double from_noise = (1 + r * r) / (snapshots * power) / std::pow(g * r * r, 2);
        CHECK_NEAR(fit.errors.at("noise").trace() / from_noise, 1.0, 1e-3);
        CHECK_NEAR(std::sqrt(fit.errors.at("drift").trace()), 0.01 / (g * r), 1e-5);

        CHECK(assess(moments({0, g}, 0), {load(0), load(g)}, false).rank == 0);
        CHECK(assess(moments({0, 0}), {load(0), load(g)}, false).unmoved.size() == 1);
        const std::vector three{load(0), load(g), load(-g)};
        CHECK(assess(moments({0, g, -g}), three, false).fits);
        CHECK(!assess(moments({0, g, -0.4}), three, false).fits);
        CHECK_THROWS(std::invalid_argument, assess(two, three, false));
    });
}
