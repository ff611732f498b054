// The default gains of a multirotor above an autopilot.
#pragma once

#include "hamadapt/vehicles/multirotor/gains.hpp"

namespace hamadapt::detail {

template <typename S>
class AutopilotRule {
 public:
  static constexpr Cascade<S> searched() {
    Cascade<S> c{};
    c.rate = S(0.8);
    c.attitude = S(1.7);
    c.velocity = S(0.508);
    c.position = S(0.405);
    c.climb = S(0.355);
    c.height = S(0.421);
    c.smoothing = S(0.0994);
    c.tracking_share = S(0.0242);
    c.rate_feedforward = S(0.106);
    c.filter = S(1.78);
    c.force = S(0.189);
    c.actuator = S(1.11);
    c.feature = S(0.887);
    return c;
  }

  template <int A>
  static Gains<S> gains(const Config<S, A>& config, bool precise) {
    return robust_gains(config, searched(), precise);
  }

  /// The precise gains are the same, with a third of the spare delay.
  template <int A>
  static Gains<S> robust_gains(const Config<S, A>& config, const Cascade<S>& c, bool precise = false) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    const InnerLoop<S>& inner = config.inner_loop;
    const auto latency = [&](S response) {
      return Robust<S>::latency(config, response, kUnpredicted) -
             (precise ? Robust<S>::kSpareDelay * 2 / 3 : S(0));
    };
    const S settling = inner.rate_lag + kRinging * larger(vehicle.lag - inner.rate_lag, S(0));
    const S turning = config.output == Output::kRates ? c.rate / latency(settling)
                                                      : c.attitude / latency(inner.attitude_lag);

    Gains<S> gains = Robust<S>::common(vehicle.lag / kOverdrive, shaped_acceleration(vehicle));
    for (int i = 0; i < 3; ++i) {
      // Only the ratio of these two acts.
      set_loop(gains, vehicle, 3 + i, (i < 2 ? turning : kYawShare * turning) / inner.rate_lag,
               1 / inner.rate_lag);
    }
    c.set_outer_loops(gains, config, turning, latency(vehicle.lag / kOverdrive));
    gains.attitude_smoothing_time = 0;  // The autopilot's estimate is smooth already.
    gains.velocity_trim = kTrim;
    gains.max_tilt_acceleration = kBraking;
    gains.accelerometer_bandwidth = 1 / latency(vehicle.lag);
    return gains;
  }

 private:
  static constexpr S kUnpredicted = S(0.5);  // of a delay: the autopilot's loops are known less well
  // A rate loop that is quicker than its rotors rings. A loop around it is stable only below 1 / lag, and
  // below half of that if the rate loop is sampled as slowly as RotorPy's Crazyflie is at 200 Hz.
  static constexpr S kRinging = 3;
  static constexpr S kBraking = S(9.6);    // rad/s^2: half of the limit that ArduPilot has by default
  static constexpr S kTrim = 5;            // 1/s: an autopilot's velocity strays from its position by cm/s
  static constexpr S kYawShare = S(0.4);   // as in PX4
  static constexpr S kOverdrive = S(1.4);  // little, as the thrust's lag hides a filter
};

}  // namespace hamadapt::detail
