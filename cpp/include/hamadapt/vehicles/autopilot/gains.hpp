// The default gains of a multirotor above an autopilot.
#pragma once

#include "hamadapt/vehicles/multirotor/gains.hpp"

namespace hamadapt::detail {

template <typename S>
class AutopilotRule {
 public:
  /// The precise gains leave a third of the spare delay.
  template <int A>
  static Gains<S> gains(const Config<S, A>& config, bool precise) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    const InnerLoop<S>& inner = config.inner_loop;
    const auto latency = [&](S response) {
      return Robust<S>::latency(config, response, kUnpredicted) -
             (precise ? Robust<S>::kSpareDelay * 2 / 3 : S(0));
    };
    const S settling = inner.rate_lag + kRinging * larger(vehicle.lag - inner.rate_lag, S(0));
    const S turning = config.output == Output::kRates ? kRates / latency(settling)
                                                      : kAttitude / latency(inner.attitude_lag);
    const Outer& outer = config.law == Law::kComposite ? kLearned : kObserver;
    const S sideways = static_cast<S>(outer.velocity) * turning;
    const S upward = kClimb / latency(vehicle.lag / kOverdrive);

    Gains<S> gains = Robust<S>::common(vehicle.lag / kOverdrive, shaped_acceleration(vehicle));
    for (int i = 0; i < 3; ++i) {
      const S damping = i < 2 ? sideways : upward;
      set_loop(gains, vehicle, i, kPosition * square(damping), damping);
      // Only the ratio of these two acts.
      set_loop(gains, vehicle, 3 + i, (i < 2 ? turning : kYawShare * turning) / inner.rate_lag,
               1 / inner.rate_lag);
    }
    set_outer(gains, vehicle, outer, sideways);
    gains.attitude_smoothing_time = 0;  // The autopilot's estimate is smooth already.
    gains.velocity_trim = kTrim;
    gains.max_tilt_acceleration = kBraking;
    gains.accelerometer_bandwidth = 1 / latency(vehicle.lag);
    return gains;
  }

 private:
  static constexpr S kUnpredicted = S(0.5);  // of a delay: the autopilot's loops are known less well
  // k_R / k_omega, times the latency. The loops are still damped with the lags 40% off, and 25 ms more delay.
  static constexpr S kRates = S(0.85);
  // A rate loop that is quicker than its rotors rings. A loop around it is stable only below 1 / lag, and
  // below half of that if the rate loop is sampled as slowly as RotorPy's Crazyflie is at 200 Hz.
  static constexpr S kRinging = 3;
  static constexpr S kAttitude = S(1.8);   // above 1, it asks for a little more tilt until it has arrived
  static constexpr S kClimb = S(0.35);     // k_v / m, times the latency
  static constexpr S kPosition = S(0.48);  // a damping ratio of 0.72
  static constexpr S kBraking = S(9.6);    // rad/s^2: half of the limit that ArduPilot has by default
  static constexpr S kTrim = 5;            // 1/s: an autopilot's velocity strays from its position by cm/s
  static constexpr S kYawShare = S(0.4);   // as in PX4
  static constexpr S kOverdrive = S(1.4);  // little, as the thrust's lag hides a filter
  // The thrust's scale adapts fastest: a battery sags, and a hover's throttle is seldom known.
  static constexpr Outer kObserver{0.47F, 0.1F, 0.03F, 0.3F, {1.8F, 0.4F, 0, 1.2F, 0}};
  static constexpr Outer kLearned{0.47F, 0.1F, 0.03F, 0.17F, {2.2F, 0.26F, 0, 1.2F, 0.8F}};
};

}  // namespace hamadapt::detail
