// SPDX-License-Identifier: GPL-3.0-or-later
// The estimator's whole path, on frames built here from the circuit in ohms.
#include "check.h"

#include <gnuradio/antmatch/fit/assessment.h>
#include <gnuradio/antmatch/measure/training_front_end.h>

#include <random>

using namespace gr::antmatch;
using namespace gr::antmatch::dense;

namespace {

constexpr int block = 32, guard = 8, senders = 3;
const Complex impedances[] = {50.0, {300, -80}};

class Bench {
public:
    Bench(int ports, std::vector<int> slot_loads, bool unknown_chains)
        : d_ports(ports), d_unknown_chains(unknown_chains),
          d_schedule(std::move(slot_loads), guard + block), d_pilots(draw(block, senders)),
          estimator({d_pilots, guard}, d_schedule, ports, 0.06, 100) {
        z = Matrix::Constant(ports, ports, {5, -12}) + Complex(60, 30) * identity();
        for (const Complex load : impedances)
            d_loads.push_back({(load - 50.0) / (load + 50.0) * identity(),
                               2 * std::sqrt(50 * load.real()) / (load + 50.0) * identity()});
        estimator.set_window(200, 25);
    }

    //! Each frame has buffers of exactly its length, so that a stray read shows.
    void run(int frames, double amplitude = 10, double carrier = 0.02) {
        for (int frame = 0; frame < frames; ++frame) {
            const Matrix voltages = amplitude * outer(draw(d_ports, senders), d_pilots.conjugate());
            std::vector<std::vector<std::complex<float>>> channels(d_ports);
            const int length = estimator.frame_length();
            for (auto& channel : channels)
                channel.resize(length);
            const Matrix noise = 0.05 * draw(d_ports, length);
            for (int slot = 0, t = 0; slot < d_schedule.slots(); ++slot) {
                const Complex load = impedances[d_schedule.slot_loads[slot]];
                const Matrix y =
                    std::sqrt(load.real()) * product(inverse(z + load * identity()), voltages);
                for (int k = block - guard; k < 2 * block; ++k, ++t)
                    for (int port = 0; port < d_ports; ++port)
                        channels[port][t] = y(port, k % block) * std::polar(1.0, carrier * t) +
                                            noise(port, t) + 0.3;
            }
            std::vector<const std::complex<float>*> pointers;
            for (const auto& channel : channels)
                pointers.push_back(channel.data());
            if (estimator.push(pointers.data()))
                solve();
        }
    }

    std::optional<Assessment> solve() {
        const auto statistics = estimator.statistics();
        if (!statistics)
            return {};
        const Assessment fit = assess(*statistics, d_loads, d_unknown_chains);
        if (fit.rank)
            estimator.set_reference(*statistics, fit.coordinates);
        return fit;
    }

    double error() {
        const Matrix s = product(inverse(z + 50 * identity()), z - 50 * identity());
        return (solve()->antenna.s - s).cwiseAbs().maxCoeff();
    }

private:
    Matrix identity() const { return Matrix::Identity(d_ports, d_ports); }
    Matrix draw(Index rows, Index columns) {
        return Matrix::NullaryExpr(rows, columns,
                                   [&] { return Complex(d_normal(d_random), d_normal(d_random)); });
    }

    std::mt19937 d_random{1};
    std::normal_distribution<double> d_normal{0, std::sqrt(0.5)};
    int d_ports;
    bool d_unknown_chains;
    std::vector<Load> d_loads;
    Schedule d_schedule;
    Matrix d_pilots;

public:
    TrainingFrontEnd estimator;
    Matrix z;
};

} // namespace

int main() {
    return check::run([] {
        for (const int ports : {1, 2, 4})
            for (const auto& slots : {std::vector{0, 1, 1, 0}, {0, 1}, {0, 1, 0}}) {
                Bench bench(ports, slots, ports == 4);
                CHECK(!bench.solve());
                bench.run(ports == 1 ? 260 : 40);
                CHECK(bench.error() < 0.02);
                CHECK_NEAR(bench.estimator.carrier(), 0.02, 2e-4);
                CHECK(bench.estimator.frames() <= 200);

                bench.z(0, 0) += Complex(20, 100);
                bench.run(40);
                CHECK(bench.estimator.counts().steps >= 1);
                CHECK(bench.error() < 0.03);
            }

        Bench silent(2, {0, 1, 1, 0}, false);
        silent.run(30, 0);
        const auto nothing = silent.solve();
        CHECK(!nothing || nothing->rank == 0);
        silent.run(5, 1e9);
        CHECK(silent.estimator.counts().clipped == 5);

        CHECK_THROWS(std::invalid_argument, silent.estimator.set_window(-1, 1));
        CHECK_THROWS(std::invalid_argument, Schedule({0, 2}, 40));
        CHECK_THROWS(std::invalid_argument, Schedule({0, 0}, 40));
    });
}
