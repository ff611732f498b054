// Carrying the motion forward in time, by the model.
#pragma once

#include "hamadapt/state/motion.hpp"

namespace hamadapt::detail {

/// Moves `motion` on by `time`, under a body `wrench` from the actuators and the disturbance.
template <typename S, typename Body>
HAMADAPT_STAGE void carry(Motion<S>& motion, const Body& body, const V6<S>& free, const V6<S>& wrench,
                          S time) {
  constexpr S kMostTurn = 1;  // rad, up to which turn() is good
  const V6<S> change = twist_rate(body, motion.place, motion.twist, wrench) * time;
  const V3<S> rate = motion.twist.angular;
  const V3<S> gained = motion.place.rotation * (change.linear + cross(rate, motion.twist.linear) * time);
  V3<S> turned = (rate + change.angular * S(0.5)) * time;
  limit_norm(turned, kMostTurn);
  motion.attitude = turn(motion.attitude, turned);
  motion.place = {motion.place.position + (motion.velocity_world + gained * S(0.5)) * time,
                  rotation_of(motion.attitude)};
  motion.velocity_world = motion.velocity_world + gained;
  motion.twist = V6<S>{into(motion.place.rotation, motion.velocity_world), rate + change.angular} * free;
}

template <typename S>
HAMADAPT_INLINE void carry(Disturbance<S>& disturbance, S time) {
  disturbance.force_world = disturbance.force_world + disturbance.force_rate_world * time;
  disturbance.torque = disturbance.torque + disturbance.torque_rate * time;
}

}  // namespace hamadapt::detail
