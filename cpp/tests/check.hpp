// The little that the C++ tests need of a framework, so that they build with nothing but Eigen.
#pragma once

#include <cmath>
#include <cstdio>

namespace check {

inline int passed = 0;
inline int failed = 0;

inline void that(bool condition, const char* text, const char* file, int line) {
  ++(condition ? passed : failed);
  if (!condition) {
    std::printf("%s:%d: failed: %s\n", file, line, text);
  }
}

template <typename Actual, typename Expected>
bool near(const Actual& actual, const Expected& expected, double tolerance) {
  for (int i = 0; i < expected.size(); ++i) {
    if (!(std::abs(actual.data()[i] - expected.data()[i]) <= tolerance)) {
      return false;
    }
  }
  return true;
}

inline int finish() {
  std::printf("%d checks held, %d did not\n", passed, failed);
  return failed == 0 && passed > 0 ? 0 : 1;
}

}  // namespace check

#define CHECK(...) check::that((__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)
