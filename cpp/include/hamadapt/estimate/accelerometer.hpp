// The force that an accelerometer feels, and that the estimate does not yet hold. It shows a gust or a
// payload at once, where the velocity must first build up. The velocity in turn reveals its bias.
#pragma once

#include "hamadapt/state/checks.hpp"
#include "hamadapt/state/motion.hpp"

namespace hamadapt::detail {

template <typename S>
class Accelerometer {
 public:
  /// In m/s^2, in the body frame.
  struct Memory {
    V3<S> unexplained;
    V3<S> bias;
    V3<S> quick;  // the sample less the model's, through two low-pass filters side by side
    V3<S> slow;
    S vibration;  // the density of its noise on an axis, in (m/s^2)^2 s
    S time;       // s of use
  };

  template <int A>
  void configure(const Config<S, A>& config) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    const bool estimates = config.law == Law::kComposite || config.law == Law::kObserver;
    bandwidth_ = estimates ? config.gains.accelerometer_bandwidth : S(0);
    gravity_ = tilts(vehicle) ? vehicle.potential_position[2] / vehicle.mass_matrix[0][0] : kGravity;
    free_ = free_mask(vehicle).linear;
  }

  [[nodiscard]] HAMADAPT_INLINE bool has_work(const Memory& memory, const S* sample) const {
    return (sample != nullptr && bandwidth_ > 0) || memory.time > 0;
  }

  /// `wrench` is all that the model takes to act on the body. `innovation` is the change of velocity, in the
  /// world, that neither that nor the last result explained. Leaves the result in memory.unexplained.
  template <typename Body>
  HAMADAPT_APART Status update(Memory& memory, const Body& body, const Motion<S>& motion, const V6<S>& wrench,
                               const S* sample, V3<S> innovation, bool trusted, S dt) const {
    const bool valid = sample != nullptr && is_within(v3(sample), kLargest);
    if (!valid || !trusted) {
      memory.unexplained = memory.unexplained * (1 - uptake(dt, kFadingTime));
      if (is_within(memory.unexplained, S(1e-6))) {
        memory.unexplained = {};
      }
      return sample != nullptr && !valid ? kInvalidSignal : kOk;
    }
    const M3<S>& r = motion.place.rotation;
    const V3<S> foreseen = twist_rate(body, motion.place, motion.twist, wrench).linear +
                           cross(motion.twist.angular, motion.twist.linear) + transposed(r).z * gravity_;
    V3<S> miss = (v3(sample) - foreseen) * free_;
    limit_norm(miss, kLargest);
    // What lies between the two filters is the noise that would reach the commands. A rotor's tone is above
    // it.
    memory.quick = memory.quick + (miss - memory.quick) * uptake(dt, smaller(memory.time, kQuick));
    memory.slow = memory.slow + (miss - memory.slow) * uptake(dt, smaller(memory.time, 3 * kQuick));
    const S density =
        squared(memory.quick - memory.slow) * 2 * (kQuick + 2 * dt);  // as it is for white noise
    memory.vibration +=
        (density - memory.vibration) * uptake(dt, clamp(memory.time - 3 * kQuick, S(0), kVibrationTime));
    memory.time = smaller(memory.time + dt, 2 * kVibrationTime);
    memory.bias = memory.bias - into(r, innovation) * free_ * (1 / (kBiasTime + dt));
    limit_norm(memory.bias, kMostBias);
    // A first-order filter leaves a variance of the density over twice its time constant.
    const S quiet = memory.vibration / (2 * square(kRipple));
    V3<S> news = memory.quick - memory.bias - memory.unexplained;
    limit_norm(news, kMostStep);
    const S share = memory.time > kWarmUp ? uptake(dt, larger(1 / bandwidth_, quiet)) : S(0);
    memory.unexplained = memory.unexplained + news * share;
    limit_norm(memory.unexplained, kMostStep);
    return kOk;
  }

 private:
  static constexpr S kGravity = S(9.81);  // m/s^2, for a body whose potential does not tell it
  static constexpr S kLargest = 500;      // m/s^2: beyond the range of flight sensors
  static constexpr S kMostStep = 10;      // m/s^2: more is a knock, which is over before it is answered
  static constexpr S kMostBias = 3;       // m/s^2: twice that of a cheap sensor that was never calibrated
  static constexpr S kRipple = S(0.08);   // m/s^2 of vibration let through: half a degree of tilt
  static constexpr S kBiasTime =
      S(0.5);  // s: 2 cm/s of velocity noise then moves the bias by half that ripple
  static constexpr S kVibrationTime = S(0.5);  // s over which vibration is measured
  static constexpr S kFadingTime = S(0.2);     // s in which the estimate takes over from a lost sensor
  static constexpr S kQuick = S(0.012);  // s: far slower than a rotor turns, and far quicker than a gust
  // s that only measure the vibration. No usual period divides it, so float and double end it in one step.
  static constexpr S kWarmUp = S(0.1503);

  V3<S> free_;
  S bandwidth_;
  S gravity_;
};

}  // namespace hamadapt::detail
