// What the tests of the stages share. They use doctest.
#pragma once

#include <doctest/doctest.h>

#include "hamadapt/hamadapt.hpp"
#include "vehicles.hpp"

using V3 = hamadapt::Vector3<double>;
using V4 = hamadapt::Vector4<double>;
using M3 = hamadapt::Matrix3<double>;
namespace detail = hamadapt::detail;

constexpr double kPi = detail::kPi<double>;

template <typename Actual, typename Expected>
bool near(const Actual& actual, const Expected& expected, double tolerance) {
  for (int i = 0; i < expected.size(); ++i) {
    if (!(std::abs(actual.data()[i] - expected.data()[i]) <= tolerance)) {
      return false;
    }
  }
  return true;
}

inline bool near(detail::V3<double> actual, const V3& expected, double tolerance) {
  return near(to_eigen(actual), expected, tolerance);
}

inline M3 about_z(double angle) {
  return hamadapt::so3_exp(V3(0, 0, angle));
}

inline hamadapt::RigidBody<double, 4> body_of(const hamadapt::Vehicle<double, 4>& vehicle) {
  hamadapt::RigidBody<double, 4> body;
  REQUIRE(body.configure(vehicle));
  return body;
}
