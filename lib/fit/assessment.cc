// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/fit/assessment.h>

#include <gnuradio/antmatch/numeric/columns.h>

#include <algorithm>
#include <optional>

namespace gr::antmatch {

using namespace dense;

namespace {

// A real radio never follows the model exactly. These are fractions of the signal's power, set by
// judgement and checked by benchmarks/error_coverage.py.
constexpr double weakest_direction = 2e-4; //!< below it, a direction of the channel may be an echo
constexpr double tolerated_bias = 2e-4;    //!< steady misfit that widens the error, and no more
constexpr double tolerated_spread = 1e-2;  //!< the same for misfit that changes with the frame
constexpr double most_jitter = 5e-3;       //!< a larger variance is not attributed to phase noise

// Standard deviations of the two tests of the model. Noise alone widens the error once in 700 and
// once in 160 estimates, and refuses one once in 300,000.
constexpr double misfit_widens = 3, misfit_refuses = 4.5;
constexpr double excess_widens = 2.5, excess_refuses = 6;
//! The factor by which a noise that was measured on the scatter of a few stretches may be too low.
constexpr double doubted_noise = 2;
//! The root of n times the noise's largest eigenvalue passes its Marchenko-Pastur edge by t with a
//! chance below exp(-t^2); the Tracy-Widom tail is far smaller still.
constexpr double edge_margin = 1.5;

//! A still antenna is taken for a moving one about once in 8,000 estimates.
constexpr double motion_sigmas = 4;
constexpr size_t fewest_motion_stretches = 12;
//! The smallest motion that counts, as a change of S. The step test does not notice less.
constexpr double least_motion = 0.005;
//! Stretches are ignored if they hold less of the window's signal than this, or all but this.
constexpr double least_motion_fraction = 1e-5;

//! Count the eigenvalues above the noise's edge and above the strongest's echoes.
Index signal_rank(const RealVector& values, const Moments& moments, Index ports) {
    const double echoes = (weakest_direction + 2 * moments.jitter_variance) * (values[0] - 1);
    const double noise = 1 + 2 / std::sqrt(moments.noise_terms);
    Index rank = 0;
    for (; rank < ports; ++rank) {
        const double edge = 1 + (std::sqrt(double(values.size() - rank)) + edge_margin) /
                                    std::sqrt(moments.snapshots);
        if (values[rank] < edge * edge * noise + echoes)
            break;
    }
    return rank;
}

//! What independent errors do to a fit.
struct Effect {
    RealMatrix covariance; //!< what they add to that of the parameters
    double misfit = 0;     //!< what they add to that of the fit

    explicit Effect(const AntennaFit& fit) : covariance(0 * fit.covariance) {}

    //! Add those that leave these residuals, one a column, averaged over `snapshots`.
    void add(const AntennaFit& fit, double snapshots, View residuals) {
        const RealMatrix scores = 2 * snapshots * split_parts(inner(fit.at.jacobian, residuals));
        const RealMatrix shifts = real_product(fit.covariance, scores);
        covariance += real_product(shifts, shifts.transpose());
        misfit += snapshots * residuals.squaredNorm() - scores.cwiseProduct(shifts).sum() / 2;
    }
};

//! The effect of gains that are new in every stretch, which are mostly phase noise.
struct Jitter : Effect {
    double variance = 0;
    double energy = 0; //!< what it puts outside the response, per snapshot
};

double overlap(const Matrix& a, const Matrix& b) {
    return columns::dot(a.data(), b.data(), a.size()).real();
}

Jitter measure_jitter(const AntennaModel& model, const AntennaFit& fit, const Moments& moments) {
    const Matrix &basis = fit.at.basis, probe = inner(basis, fit.at.probe);
    const Matrix to_source = product(model.whitener(), basis);
    const Matrix from_source = product(model.colourer(), basis);
    // Where each pattern takes the signal, and the filter that sees that in v.
    std::vector<Matrix> deflections, filters;
    for (const Vector& pattern : moments.jitter_patterns) {
        deflections.push_back(product(fit.at.rest, pattern.asDiagonal() * from_source));
        filters.push_back(product(model.whitener(), deflections.back()));
    }

    Jitter jitter{Effect(fit)};
    Matrix residuals(fit.at.residual.size(), Index(moments.latest.size() * deflections.size()));
    Index column = 0;
    double seen = 0, from_noise = 0, sensitivity = 0;
    for (const auto& [scatter, snapshots] : moments.latest) {
        const Matrix columns = product(scatter, to_source), power = inner(to_source, columns);
        const Matrix signal = power - snapshots * Matrix::Identity(power.rows(), power.cols());
        for (size_t i = 0; i < deflections.size(); ++i) {
            const Matrix deflected = product(deflections[i], signal);
            seen += std::pow(overlap(filters[i], columns), 2);
            from_noise += overlap(deflections[i], product(deflections[i], power)) / 2;
            for (const Matrix& other : deflections)
                sensitivity += std::pow(overlap(other, deflected), 2);
            jitter.energy += overlap(deflections[i], deflected);
            residuals.col(column++) =
                product(deflected, probe).reshaped() * (1 / moments.snapshots);
        }
    }
    jitter.add(fit, moments.snapshots, residuals);
    // The fit has absorbed the mean phase, which costs one stretch.
    const double count = double(moments.latest.size()), all = moments.stretches;
    jitter.variance =
        count < 3 ? moments.jitter_variance
                  : std::max(0.0, seen * all / (all - 1) - from_noise) / (sensitivity + 1e-100);
    const double scale = all / std::max(count, 1.0);
    const double credible = std::min(jitter.variance, most_jitter);
    jitter.covariance *= scale * jitter.variance;
    jitter.misfit *= scale * credible;
    jitter.energy *= scale * credible / moments.snapshots;
    return jitter;
}

/*!
 * The covariance of the parameters about their mean over the window, if the antenna moves.
 *
 * Some of the latest stretches would shift the fit by their own score over their fraction of the
 * signal. Noise and jitter explain a covariance of `random` (1 / fraction - 1) in that shift.
 */
std::optional<RealMatrix> measure_motion(const AntennaModel& model, const AntennaFit& fit,
                                         const Moments& moments, const RealMatrix& random) {
    const size_t count = moments.latest.size();
    if (count < fewest_motion_stretches)
        return std::nullopt;
    const Matrix probe = product(model.whitener(), fit.at.probe);
    const double whole = moments.snapshots * overlap(probe, product(moments.covariance, probe));
    const Vector mean = fit.at.residual * moments.snapshots;
    const double limit = chi_square_limit(double(model.parameters()), motion_sigmas);
    bool moves = false;
    // The shift by the stretches from `first` to `end`, which are counted in sixths of the latest.
    const auto shift_of = [&](size_t first, size_t end) -> RealVector {
        Matrix scatter = 0 * moments.covariance;
        for (size_t i = first * count / 6; i < end * count / 6; ++i)
            scatter += moments.latest[i].first;
        const Matrix columns = product(scatter, probe);
        const double fraction = overlap(probe, columns) / whole;
        if (!(fraction > least_motion_fraction && fraction < 1 - least_motion_fraction))
            return RealVector::Zero(random.rows());
        const Vector residual = product(fit.at.rest, columns).reshaped() / fraction - mean;
        const RealVector shift =
            real_product(fit.covariance, 2 * split_parts(inner(fit.at.jacobian, residual)));
        moves |= shift.dot(solve_positive(random, shift).col(0)) / 2 > limit * (1 / fraction - 1);
        return shift;
    };
    // All of them show a slow drift best. The newest third is what the estimate should hold for.
    shift_of(0, 6);
    const RealVector oldest = shift_of(0, 2), middle = shift_of(2, 4), newest = shift_of(4, 6);
    const RealMatrix motion = newest * newest.transpose() +
                              (oldest * oldest.transpose() + middle * middle.transpose()) / 3;
    moves &= scattering_covariance(model, motion).trace() > least_motion * least_motion;
    return moves ? std::optional(motion) : std::nullopt;
}

//! A weak mutual term is the root of the product of two noisy ones, and scatters more than the
//! slope at the fit says.
void widen_weak_couplings(const Matrix& s, std::map<std::string, RealMatrix>& errors) {
    const Index entries = s.rows() * (s.rows() + 1) / 2;
    for (Index i = 0, p = 0; i < s.rows(); ++i)
        for (Index j = i; j < s.rows(); ++j, ++p) {
            double variance = 0;
            for (const auto& [cause, part] : errors)
                variance += part(p, p) + part(entries + p, entries + p);
            if (i != j)
                for (const Index k : {p, entries + p})
                    errors["noise"](k, k) +=
                        variance * std::exp(-std::norm(s(i, j)) / (8 * variance)) / 2;
        }
}

} // namespace

Assessment assess(const Moments& moments, const std::vector<Load>& loads, bool unknown_chains,
                  const std::vector<LoadError>& load_errors, bool signs_known) {
    const AntennaModel model(loads, moments.noise, unknown_chains);
    const Matrix covariance = model.whiten(moments.covariance);
    const Spectrum free = spectrum(covariance);
    const Index m = model.ports();
    const double n = moments.snapshots;
    Assessment result;
    result.strongest = free.values[0] - 1;
    result.rank = signal_rank(free.values, moments, m);
    if (result.rank == 0)
        return result;

    const AntennaFit fit = fit_antenna(model, covariance, free, n, result.rank, signs_known);
    const Jitter jitter = measure_jitter(model, fit, moments);
    const auto effects_of = [&](const auto& errors) {
        std::map<std::string, Effect> effects;
        for (const auto& [cause, pattern] : errors)
            effects.try_emplace(cause, fit)
                .first->second.add(
                    fit, n, product(fit.at.rest, pattern.asDiagonal() * fit.at.signal).reshaped());
        return effects;
    };
    auto effects = effects_of(moments.steady_errors);
    effects.emplace("phase-noise", jitter);
    for (const auto& [cause, effect] : effects_of(moments.unseen_errors))
        result.load_errors[cause] = scattering_covariance(model, effect.covariance);
    double expected_misfit = 0;
    for (const auto& [cause, effect] : effects) {
        expected_misfit += std::max(effect.misfit, 0.0);
        result.errors[cause] = scattering_covariance(model, effect.covariance);
    }

    // Two tests of the model: the signal's subspace against the fit's, and the energy outside it.
    const Matrix& basis = fit.at.basis;
    const double inside = overlap(basis, product(covariance, basis));
    const double signal = std::max(inside - double(m), 0.0), spare = double(basis.rows() - m);
    double excess = (covariance.trace().real() - inside - jitter.energy) / spare - 1;
    const double deviation = std::sqrt(1 / (n * spare) + 1 / (moments.noise_terms * double(m)));
    const double terms =
        std::max(double(result.rank) * spare - double(model.parameters()), 0.0) + 1;
    double misfit = fit.misfit;
    if (!load_errors.empty()) {
        const double noticeable = chi_square_limit(terms, misfit_widens);
        const LoadEffect effect = load_effect(model, fit, n, load_errors, misfit > noticeable);
        // Loads that would have to be further off than their tolerance explain nothing.
        if (effect.prior < chi_square_limit(terms, misfit_refuses))
            misfit -= std::clamp(effect.explained, 0.0, misfit);
        const double factor = effect.prior > noticeable ? effect.prior / terms : 1;
        for (const auto& [cause, part] : effect.covariances)
            result.load_errors[cause] = scattering_covariance(model, factor * part);
    }
    excess -= (fit.misfit - misfit) / (n * spare);
    const double noise_factor = excess > excess_widens * deviation ? 1 + excess : 1;
    const auto misfit_limit = [&](double sigmas, double factor) {
        return factor * chi_square_limit(terms, sigmas) + sigmas * sigmas * expected_misfit;
    };
    result.fits =
        misfit < misfit_limit(misfit_refuses, noise_factor) + tolerated_bias * n * signal &&
        excess < excess_refuses * deviation + tolerated_spread * signal / spare;
    // With few snapshots the misfit is most of the excess, and must not excuse itself.
    const double most_factor = doubted_noise + std::max(excess - misfit / (n * spare), 0.0);
    result.strained = misfit > misfit_limit(misfit_refuses, std::min(noise_factor, most_factor));
    const double widening =
        misfit > misfit_limit(misfit_widens, noise_factor) ? misfit / terms : noise_factor;
    result.errors["noise"] = scattering_covariance(model, widening * fit.covariance);
    const RealMatrix random = noise_factor * fit.covariance + jitter.covariance;
    if (moments.motion > 0)
        result.errors["motion"] = scattering_covariance(model, moments.motion * fit.covariance);
    else if (const auto motion = measure_motion(model, fit, moments, random))
        result.errors["motion"] = scattering_covariance(model, *motion);
    if (!fit.signs_known)
        widen_weak_couplings(fit.antenna.s, result.errors);

    result.antenna = fit.antenna;
    result.response = product(model.colourer(), basis);
    result.response = product(result.response, inverse(result.response.topRows(m)));
    result.signs_known = fit.signs_known;
    result.ambiguous = fit.ambiguous;

    const double credible = std::min(jitter.variance, most_jitter);
    const double each = std::max(credible, moments.jitter_variance);
    result.unmoved = find_unmoved(model, moments, free, result.rank,
                                  {each, 3 * each / moments.stretches + moments.steady_variance});
    result.coordinates = {product(model.whitener(), basis), fit.at.rest.adjoint(), credible};
    return result;
}

Assessment assess_mapped(Moments moments, const Matrix& map, const std::vector<Load>& loads,
                         bool unknown_chains, const std::vector<LoadError>& load_errors,
                         bool signs_known) {
    for (Matrix* square : {&moments.covariance, &moments.noise})
        *square = outer(product(map, *square), map);
    for (auto& [scatter, snapshots] : moments.latest)
        scatter = outer(product(map, scatter), map);
    const Matrix taken = map.real().cwiseMax(0.0).cast<Complex>();
    for (auto* errors : {&moments.steady_errors, &moments.unseen_errors})
        for (auto& [cause, pattern] : *errors)
            pattern = product(taken, pattern);
    for (Vector& pattern : moments.jitter_patterns)
        pattern = product(taken, pattern);
    Assessment result = assess(moments, loads, unknown_chains, load_errors, signs_known);
    if (result.rank)
        for (Matrix* filter : {&result.coordinates.signal, &result.coordinates.rest})
            *filter = inner(map, *filter);
    return result;
}

} // namespace gr::antmatch
