// The rate loop: from a desired rate to the feedback torque and the angular acceleration to feed forward.
#pragma once

#include <limits>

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
  void configure(const Gains<S>& gains) {
    gain_ = v3(gains.rate);
    most_yaw_ = gains.max_yaw_feedback > 0 ? gains.max_yaw_feedback : std::numeric_limits<S>::max();
  }

  [[nodiscard]] HAMADAPT_INLINE Turning<S> turning(V3<S> rate, const DesiredRate<S>& desired) const {
    const V3<S> error = rate - desired.feedforward;
    const V3<S> feedback = gain_ * (error - desired.correction);
    return {with_z(feedback, clamp(feedback.z(), -most_yaw_, most_yaw_)),
            desired.acceleration + cross(rate, error), error};
  }

 private:
  V3<S> gain_;
  S most_yaw_;
};

}  // namespace hamadapt::detail
