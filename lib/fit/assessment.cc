// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/fit/assessment.h>

#include <algorithm>

namespace gr::antmatch {

using namespace dense;

namespace {

// A real radio never follows the model exactly. These are shares of the signal's power.
constexpr double weakest_direction = 2e-4; //!< below it, a direction of the channel may be an echo
constexpr double tolerated_bias = 2e-4;    //!< steady misfit that widens the error, and no more
constexpr double tolerated_spread = 1e-2;  //!< the same for misfit that changes with the frame
constexpr double most_jitter = 5e-3;       //!< more is not put down to phase noise
//! Filter tails carry the payload into the first and last slots, and the training into the others.
//! That biases a load's gain by about this many samples' worth of a block.
constexpr double seam = 0.02;

//! Count the eigenvalues above the noise's Marchenko-Pastur edge and above the strongest's echoes.
Index signal_rank(const RealVector& values, const Tally& total, double snapshots, Index ports) {
    const double echoes = (weakest_direction + 2 * total.wobble()) * (values[0] - 1);
    const double doubt = 1 + 2 / std::sqrt(total.noise_terms);
    Index rank = 0;
    for (; rank < ports; ++rank) {
        const double edge =
            1 + (std::sqrt(double(values.size() - rank)) + 1.5) / std::sqrt(snapshots);
        if (values[rank] < edge * edge * doubt + echoes)
            break;
    }
    return rank;
}

//! What random phases between the loads, new in every frame, do to a fit.
struct Jitter {
    double variance = 0;
    RealMatrix covariance; //!< that it adds to the parameters
    double misfit = 0;     //!< that it adds to the fit's
    double energy = 0;     //!< that it puts outside the response, a snapshot
};

Jitter phase_jitter(const AntennaModel& model, const AntennaFit& fit, const Schedule& schedule,
                    const Tally& total, const std::deque<Tally>& latest, int groups) {
    const Index m = model.ports(), loads = schedule.loads(), reals = fit.covariance.rows();
    const Matrix& basis = fit.at.basis;
    const Spectrum walk = spectrum(schedule.walk_covariance().cast<Complex>());
    // Independent patterns of phase over the loads, and where each takes the signal.
    std::vector<Matrix> turns;
    for (Index i = 0; i < loads - 1; ++i) {
        Vector pattern = walk.vectors.col(i) * std::sqrt(std::max(walk.values[i], 0.0));
        Index largest = 0;
        pattern.cwiseAbs().maxCoeff(&largest);
        pattern *= std::polar(1.0, -std::arg(pattern[largest]));
        turns.push_back(
            outside(basis, Complex(0, 1) * (by_entry(pattern.real(), m).asDiagonal() * basis)));
    }

    const Matrix probe = inner(basis, fit.at.probe);
    const double snapshots = total.snapshots_of(groups), count = double(latest.size());
    Jitter jitter{0, RealMatrix::Zero(reals, reals), 0, 0};
    double seen = 0, from_noise = 0, sensitivity = 0;
    for (const Tally& frame : latest) {
        const Matrix columns = product(model.whiten(frame.scatter_of(groups)), basis);
        const Matrix power = inner(basis, columns);
        const Matrix signal = power - frame.snapshots_of(groups) * Matrix::Identity(m, m);
        for (const Matrix& turn : turns) {
            const Matrix moved = product(turn, signal);
            seen += std::pow(turn.conjugate().cwiseProduct(columns).sum().real(), 2);
            from_noise += turn.conjugate().cwiseProduct(product(turn, power)).sum().real() / 2;
            for (const Matrix& other : turns)
                sensitivity += std::pow(other.conjugate().cwiseProduct(moved).sum().real(), 2);
            jitter.energy += turn.conjugate().cwiseProduct(moved).sum().real();

            const Vector residual = product(moved, probe).reshaped();
            const RealVector pull = 2 * split_parts(inner(fit.at.jacobian, residual));
            const RealVector shift = fit.covariance.lazyProduct(pull);
            jitter.covariance += shift.lazyProduct(shift.transpose());
            jitter.misfit += residual.squaredNorm() / snapshots - pull.dot(shift) / 2;
        }
    }
    // The fit has absorbed the mean phase, which costs one frame of the window.
    jitter.variance = count < 3
                          ? total.wobble()
                          : std::max(0.0, seen * total.frames / (total.frames - 1) - from_noise) /
                                (sensitivity + 1e-100);
    const double scale = total.frames / std::max(count, 1.0);
    const double credible = std::min(jitter.variance, most_jitter);
    jitter.covariance *= scale * jitter.variance;
    jitter.misfit *= scale * credible;
    jitter.energy *= scale * credible / snapshots;
    return jitter;
}

//! What gain errors between the loads, the same in every frame, do to a fit.
struct Bias {
    RealMatrix covariance;
    double misfit = 0;

    //! Add an error whose standard deviation in each entry of v is `gains`.
    void add(const AntennaFit& fit, double snapshots, const Vector& gains) {
        const Vector residual =
            outside(fit.at.basis, gains.asDiagonal() * fit.at.signal).reshaped();
        const RealVector pull = 2 * snapshots * split_parts(inner(fit.at.jacobian, residual));
        const RealVector shift = fit.covariance.lazyProduct(pull);
        covariance += shift.lazyProduct(shift.transpose());
        misfit += std::max(0.0, snapshots * residual.squaredNorm() - pull.dot(shift) / 2);
    }
};

//! The largest mean gain of a slot against its load, where that stands clear of the noise. A
//! switch that settles slowly causes it, and so do tones on a channel that is not flat.
double steady_tilt(const Tally& total) {
    const Eigen::ArrayXd power = total.tilt_power.array().max(1e-9);
    const Eigen::ArrayXd squares = (total.tilt.array() / power).square() - 6 / power;
    return std::sqrt(std::max(squares.maxCoeff(), 0.0));
}

//! A weak mutual term is the root of the product of two noisy ones, and scatters more than the
//! slope at the fit says.
void widen_weak_couplings(const Matrix& s, RealMatrix& covariance) {
    const Index entries = covariance.rows() / 2;
    for (Index i = 0, p = 0; i < s.rows(); ++i)
        for (Index j = i; j < s.rows(); ++j, ++p) {
            double &real = covariance(p, p), &imaginary = covariance(entries + p, entries + p);
            const double variance = real + imaginary;
            const double extra =
                i == j ? 0 : variance * std::exp(-std::norm(s(i, j)) / (8 * variance));
            real += extra / 2;
            imaginary += extra / 2;
        }
}

} // namespace

Assessment assess(const Tally& total, const std::deque<Tally>& latest, const Schedule& schedule,
                  const std::vector<Load>& loads, bool unknown_chains) {
    Assessment result;
    const WindowStatistics& window = result.statistics = window_statistics(total, schedule);
    const AntennaModel model(loads, window.noise, unknown_chains);
    const Matrix covariance = model.whiten(window.covariance);
    const Spectrum free = spectrum(covariance);
    const Index m = model.ports(), size = covariance.rows();
    const double n = window.snapshots;
    result.strongest = free.values[0] - 1;
    result.rank = signal_rank(free.values, total, n, m);
    if (result.rank == 0)
        return result;

    const AntennaFit fit = fit_antenna(model, covariance, free, n, result.rank);
    const Jitter jitter = phase_jitter(model, fit, schedule, total, latest, window.groups);
    const Matrix& basis = fit.at.basis;

    // A wrong carrier offset turns the loads against each other, unless the schedule is mirrored.
    const RealVector lags = schedule.centres.array() - schedule.centres[0];
    Bias bias{RealMatrix::Zero(fit.covariance.rows(), fit.covariance.cols())};
    bias.add(fit, n, Complex(0, std::sqrt(window.carrier_variance)) * by_entry(lags, m));
    const RealMatrix from_carrier = bias.covariance;
    // Slots of one load that always differ in size show that its gain is off by about as much.
    const double tilt = steady_tilt(total);
    const double gain_error =
        std::hypot(1.5 * tilt, seam * total.frames / total.snapshots_of(tap_groups));
    for (Index load = 1; load < schedule.loads(); ++load)
        for (const Complex direction : {Complex(1, 0), Complex(0, 1)})
            bias.add(fit, n,
                     gain_error * direction *
                         by_entry(RealVector::Unit(schedule.loads(), load), m));

    // Two tests of the model: the signal's subspace against the fit's, and the energy outside it.
    const double inside = inner(basis, product(covariance, basis)).trace().real();
    const double signal = std::max(inside - double(m), 0.0), spare = double(size - m);
    const double excess = (covariance.trace().real() - inside - jitter.energy) / spare - 1;
    const double blur = std::sqrt(1 / (n * spare) + 1 / (total.noise_terms * double(m)));
    const double noise_factor = excess > 2.5 * blur ? 1 + excess : 1;
    const double terms =
        std::max(double(result.rank) * spare - double(model.parameters()), 0.0) + 1;
    const auto misfit_limit = [&](double sigmas) {
        return noise_factor * chi_square_limit(terms, sigmas) +
               sigmas * sigmas * (jitter.misfit + bias.misfit);
    };
    result.fits = fit.misfit < misfit_limit(4.5) + tolerated_bias * n * signal &&
                  excess < 6 * blur + tolerated_spread * signal / spare;
    const double widening = fit.misfit > misfit_limit(3) ? fit.misfit / terms : noise_factor;

    result.antenna = fit.antenna;
    result.response = model.whitener().cwiseInverse().asDiagonal() * basis;
    result.response = product(result.response, inverse(result.response.topRows(m)));
    result.signs_known = fit.signs_known;
    result.ambiguous = fit.ambiguous;
    result.s_covariance = scattering_covariance(model, widening * fit.covariance +
                                                           jitter.covariance + bias.covariance);
    result.carrier_share =
        scattering_covariance(model, from_carrier).trace() / result.s_covariance.trace();
    result.tilt_share = scattering_covariance(model, bias.covariance - from_carrier).trace() /
                        result.s_covariance.trace() * std::pow(1.5 * tilt / gain_error, 2);
    if (!fit.signs_known)
        widen_weak_couplings(fit.antenna.s, result.s_covariance);

    const double steady_jitter = std::min(jitter.variance, most_jitter);
    const double carrier_jitter = window.carrier_variance * lags.cwiseAbs2().maxCoeff();
    const double each_frame = std::max(steady_jitter, total.wobble());
    result.unmoved =
        find_unmoved(model, covariance, free, result.rank, n, total.noise_terms,
                     {each_frame, 3 * each_frame / total.frames + carrier_jitter + tilt * tilt});
    const Matrix whitener = model.whitener().cast<Complex>().asDiagonal();
    // Mirrored slots measure phase noise without the fit, which a step within the window spoils.
    const double step_jitter =
        carrier_jitter * total.frames + (schedule.repeats() ? 0 : steady_jitter);
    result.reference = {product(whitener, basis), outside(basis, whitener).adjoint(), window.groups,
                        step_jitter};
    return result;
}

} // namespace gr::antmatch
