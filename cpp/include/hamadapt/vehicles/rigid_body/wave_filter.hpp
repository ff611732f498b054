// The wave filter: it takes the motion at the waves' period out of the state.
//
// Its input is the innovation, the part of the motion that the model does not explain. So what the actuators
// do passes with no lag, as in the wave observers of dynamic positioning. With L = k s^2 / ((s^2 + w^2)(s +
// a)), the rest passes as 1 / (1 + L), which is a notch at w and stable for any k > 0.
#pragma once

#include <initializer_list>

#include "hamadapt/state/smoothing.hpp"

namespace hamadapt::detail {

template <typename S>
class WaveFilter {
 public:
  /// An oscillator that follows the waves in one signal.
  struct Wave {
    V3<S> miss;      // the innovation, summed with a leak
    V3<S> value;     // of the wave
    V3<S> integral;  // of that value, times the frequency
  };

  /// The waves of a velocity are in its position too. The position's own oscillator takes what differs.
  struct Memory {
    Wave position;
    Wave velocity;
    Wave attitude;
    Wave rate;
  };

  void configure(S wave_period, S period) {
    frequency_ = wave_period > 0 ? 2 * kPi<S> / wave_period : S(0);
    longest_ = 2 * period;
  }

  [[nodiscard]] bool is_on() const { return frequency_ > 0; }

  /// Moves the waves on by `dt`, and takes them out of `state`.
  void remove(Memory& memory, S dt, State<S>& state) const {
    const Angle<S> by = cos_sin(frequency_ * dt);
    for (Wave* wave : {&memory.position, &memory.velocity, &memory.attitude, &memory.rate}) {
      const V3<S> value = wave->value;
      wave->value = value * by.cos - wave->integral * by.sin;
      wave->integral = wave->integral * by.cos + value * by.sin;
    }
    state.position -= to_eigen(memory.position.value + memory.velocity.integral * (1 / frequency_));
    state.velocity_world -= to_eigen(memory.velocity.value);
    state.rate_body -= to_eigen(memory.rate.value);
    V3<S> tilt = -(memory.attitude.value + memory.rate.integral * (1 / frequency_));
    limit_norm(tilt, kMostTilt);
    const Quaternion<S> calm = turn(quaternion(state.quaternion_xyzw), tilt);
    state.quaternion_xyzw = Vector4<S>(calm.xyz.x(), calm.xyz.y(), calm.xyz.z(), calm.w);
  }

  /// `innovation` is that of the state with the waves removed.
  void learn(Memory& memory, const Innovation<S>& innovation, S dt) const {
    const S angle = frequency_ * smaller(dt, longest_);
    const auto follow = [angle](Wave& wave, V3<S> news) {
      wave.miss = wave.miss * (1 / (1 + kLeak * angle)) + news;
      wave.value = wave.value + wave.miss * smaller(kWidth * angle, kMostShare);
    };
    follow(memory.position, innovation.position);
    follow(memory.velocity, innovation.velocity);
    follow(memory.attitude, innovation.attitude);
    follow(memory.rate, innovation.rate);
  }

 private:
  // k and a, over w. Waves whose period is 20% off are then still cut to a third, and the filter does not
  // ring.
  static constexpr S kWidth = S(1.5);
  static constexpr S kLeak = S(0.25);
  static constexpr S kMostShare = S(0.5);  // of the miss in one step: a slow loop would overshoot with more
  static constexpr S kMostTilt = 1;        // rad, up to which turn() is good

  S frequency_;  // rad/s
  S longest_;    // s of a step that count
};

}  // namespace hamadapt::detail
