// The rate loop: from a desired rate to the feedback torque and the angular acceleration to feed forward.
#pragma once

#include "hamadapt/control/attitude.hpp"

namespace hamadapt::detail {

template <typename S>
struct Turning {
  V3<S> feedback;      // k_R e_R + k_omega e_omega
  V3<S> acceleration;  // of the desired rate, seen from the turning body
  V3<S> rate_error;    // e_omega
};

template <typename S>
class RateLoop {
 public:
  void configure(const Gains<S>& gains) { gain_ = v3(gains.rate); }

  [[nodiscard]] HAMADAPT_INLINE Turning<S> turning(V3<S> rate, const DesiredRate<S>& desired) const {
    const V3<S> error = rate - desired.feedforward;
    return {gain_ * (error - desired.correction), desired.acceleration + cross(rate, error), error};
  }

 private:
  V3<S> gain_;
};

}  // namespace hamadapt::detail
