// Feet on a sloping floor. Each is a stiff, damped spring that sticks until Coulomb friction lets it slide.
#pragma once

#include <algorithm>

#include "sim/body_state.hpp"
#include "sim/plant.hpp"

namespace hamadapt::sim {

class Ground {
 public:
  static constexpr double kLongestStep = 0.00125;  // s: a third of a radian of the feet's ringing

  explicit Ground(const hamadapt_host::GroundSettings& settings)
      : normal_(v3(settings.normal)),
        settings_(settings),
        stiffness_(settings.foot_mass * kFrequency * kFrequency / std::max(settings.feet, 1)),
        damping_(stiffness_ * 2 * kDamping / kFrequency) {
    for (int i = 0; i < settings.feet; ++i) {
      reach_ = std::max(reach_, length(v3(settings.foot[i])));
    }
  }

  [[nodiscard]] int touching() const { return touching_; }

  /// Whether a foot may touch within `dt`.
  [[nodiscard]] bool near(const BodyState& state, double dt) const {
    return settings_.feet > 0 && height(state.position) < 1.1 * reach_ + 2 * length(state.velocity) * dt;
  }

  [[nodiscard]] double height(V3 point) const { return dot(point - V3{0, 0, settings_.height}, normal_); }
  [[nodiscard]] V3 normal() const { return normal_; }

  [[nodiscard]] V6 wrench(const BodyState& state, const M3& rotation) const {
    V6 sum{};
    for (int i = 0; i < settings_.feet; ++i) {
      const V3 offset = v3(settings_.foot[i]);
      const BodyPoint foot(state, rotation, offset);
      const double support = support_of(foot);
      if (support > 0) {
        const V3 grip = along((anchors_[i] - foot.position) * stiffness_ - foot.velocity * damping_);
        sum = sum +
              wrench_at(offset, rotation, normal_ * support + limited(grip, settings_.friction * support));
      }
    }
    return sum;
  }

  void start(const BodyState& state) {
    const M3 rotation = rotation_of(state.attitude);
    for (int i = 0; i < settings_.feet; ++i) {
      anchors_[i] = BodyPoint(state, rotation, v3(settings_.foot[i])).position;
    }
    drag_anchors(state);
  }

  /// After each step of the integrator. True for a crash.
  bool settle(const BodyState& before, BodyState& state) {
    if (settings_.feet == 0) {
      if (!(state.position.z() < settings_.height)) {
        return false;
      }
      state = {{before.position.x(), before.position.y(), settings_.height}, before.attitude, {}, {}};
      return squared(before.velocity) > kCrashSpeed * kCrashSpeed;
    }
    drag_anchors(state);
    const bool tipped = dot(rotation_of(state.attitude).z, normal_) < kTippedCosine;
    return height(state.position) < 0 ||
           (touching_ > 0 && (tipped || dot(before.velocity, normal_) < -kCrashSpeed));
  }

 private:
  static constexpr double kFrequency = 250;     // rad/s, at most: the feet give about a millimetre
  static constexpr double kDamping = 0.8;       // of that ringing, so that a landing hardly bounces
  static constexpr double kCrashSpeed = 1.0;    // m/s
  static constexpr double kTippedCosine = 0.5;  // at 60° to the floor, a rotor has struck it

  [[nodiscard]] V3 along(V3 vector) const { return vector - normal_ * dot(vector, normal_); }

  [[nodiscard]] double support_of(const BodyPoint& foot) const {
    const double depth = -height(foot.position);
    return depth > 0 ? std::max(stiffness_ * depth - damping_ * dot(foot.velocity, normal_), 0.0) : 0.0;
  }

  /// A foot's anchor follows it as far as friction cannot hold it.
  void drag_anchors(const BodyState& state) {
    const M3 rotation = rotation_of(state.attitude);
    touching_ = 0;
    for (int i = 0; i < settings_.feet; ++i) {
      const BodyPoint foot(state, rotation, v3(settings_.foot[i]));
      const double stretch = settings_.friction * support_of(foot) / stiffness_;
      anchors_[i] = foot.position + limited(along(anchors_[i] - foot.position), stretch);
      touching_ += height(foot.position) <= 0 ? 1 : 0;
    }
  }

  V3 normal_;
  V3 anchors_[hamadapt_host::kMaxFeet]{};
  hamadapt_host::GroundSettings settings_;
  double stiffness_;
  double damping_;
  double reach_ = 0;
  int touching_ = 0;
};

}  // namespace hamadapt::sim
