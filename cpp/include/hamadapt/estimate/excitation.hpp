// How much of the command comes from the reference, and how much from feedback. Only the first part reveals a
// model's weights. The second answers the disturbance, so a regression on it is biased.
#pragma once

#include "hamadapt/math/algebra.hpp"

namespace hamadapt::detail {

template <typename S>
struct Excitation {
  S reference;  // mean squares, in (m/s^2)^2
  S feedback;
  S withheld;  // 0 after a path, and 1 after a long hover

  /// `signals` is the squared change of the model's extra signals, in standard deviations of their training.
  HAMADAPT_INLINE void add(V3<S> reference_acceleration, S signals, V3<S> feedback_acceleration, S dt) {
    const S take = uptake(dt, kMemory);
    reference += (smaller(squared(reference_acceleration) + signals, kLargest) + kTiny - reference) * take;
    feedback += (smaller(squared(feedback_acceleration), kLargest) + kTiny - feedback) * take;
  }

  /// The share of their usual bandwidth at which the learned weights move.
  [[nodiscard]] HAMADAPT_INLINE S share() const {
    return larger(reference / (reference + feedback + square(kGentle)), kLeastShare);
  }

  /// What is to be added to the learned weights' variance, over the first. A path after a long hover is a new
  /// start.
  HAMADAPT_INLINE S restart(S dt) {
    const S now = square(share());
    const S due = larger(now + withheld - 1, S(0));
    withheld += larger(1 - now - withheld, S(0)) * uptake(dt, kLongHover) - due;
    return due * kDoubt;
  }

 private:
  static constexpr S kMemory = 1;       // s: bridges the turning points of a path
  static constexpr S kLongHover = 300;  // s: a pause of seconds then costs no margin
  // Times the first variance. The constant force has taken up the last gust, and the weights must win it
  // back.
  static constexpr S kDoubt = 16;
  static constexpr S kGentle = S(0.2);        // m/s^2: about the noise of the feedback
  static constexpr S kLeastShare = S(0.015);  // keeps the covariance definite; an hour then counts as 1 s
  static constexpr S kLargest = 100;          // (m/s^2)^2, so that a wild value is forgotten within seconds
  static constexpr S kTiny = S(1e-12);        // keeps them from decaying into slow, denormal numbers
};

}  // namespace hamadapt::detail
