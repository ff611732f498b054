// Small vectors and matrices over V3, always inlined.
#pragma once

#include <cmath>

#include "hamadapt/math/vector3.hpp"

namespace hamadapt::detail {

// clang-format off
/// If `a` is NaN, these give `b`.
template <typename S> HAMADAPT_INLINE S larger(S a, S b) { return a > b ? a : b; }
template <typename S> HAMADAPT_INLINE S smaller(S a, S b) { return a < b ? a : b; }
template <typename S> HAMADAPT_INLINE S clamp(S value, S low, S high) { return smaller(larger(value, low), high); }

template <typename S> HAMADAPT_INLINE S square(S a) { return a * a; }

template <typename S> HAMADAPT_INLINE V3<S> v3(const S* from) { return {from[0], from[1], from[2]}; }
template <typename S> HAMADAPT_INLINE V3<S> v3(const Vector3<S>& from) { return v3(from.data()); }
template <typename S> HAMADAPT_INLINE V3<S> with_z(V3<S> a, S z) { return {a.x(), a.y(), z}; }
template <typename S> HAMADAPT_INLINE V3<S> reciprocal(V3<S> a) { return {1 / a.x(), 1 / a.y(), 1 / a.z()}; }
template <typename S> HAMADAPT_INLINE bool same(V3<S> a, V3<S> b) { return a.equals(b); }
template <typename S> HAMADAPT_INLINE S sum(V3<S> a) { return a.x() + a.y() + a.z(); }
template <typename S> HAMADAPT_INLINE S dot(V3<S> a, V3<S> b) { return sum(a * b); }
template <typename S> HAMADAPT_INLINE S squared(V3<S> a) { return dot(a, a); }
template <typename S> HAMADAPT_INLINE V3<S> cross(V3<S> a, V3<S> b) { return (a * b.rolled() - a.rolled() * b).rolled(); }

/// A twist, a momentum or a wrench.
template <typename S> struct V6 { V3<S> linear, angular; };
template <typename S> HAMADAPT_INLINE V6<S> v6(const S* from) { return {v3(from), v3(from + 3)}; }
template <typename S> HAMADAPT_INLINE V6<S> operator+(const V6<S>& a, const V6<S>& b) { return {a.linear + b.linear, a.angular + b.angular}; }
template <typename S> HAMADAPT_INLINE V6<S> operator-(const V6<S>& a, const V6<S>& b) { return {a.linear - b.linear, a.angular - b.angular}; }
template <typename S> HAMADAPT_INLINE V6<S> operator*(const V6<S>& a, const V6<S>& b) { return {a.linear * b.linear, a.angular * b.angular}; }
template <typename S> HAMADAPT_INLINE V6<S> operator*(const V6<S>& a, S b) { return {a.linear * b, a.angular * b}; }
template <typename S> HAMADAPT_INLINE S squared(const V6<S>& a) { return sum(a.linear * a.linear + a.angular * a.angular); }

/// A 3 x 3 matrix by its columns: a rotation's are the body's axes in the world.
template <typename S> struct M3 { V3<S> x, y, z; };
template <typename S> HAMADAPT_INLINE M3<S> m3(const Matrix3<S>& from) { return {v3(from.data()), v3(from.data() + 3), v3(from.data() + 6)}; }
template <typename S> HAMADAPT_INLINE V3<S> operator*(const M3<S>& m, V3<S> v) { return m.x * v.x() + m.y * v.y() + m.z * v.z(); }
template <typename S> HAMADAPT_INLINE M3<S> transposed(M3<S> m) { V3<S>::transpose(m.x, m.y, m.z); return m; }
/// m' v and m' n: from the world into the frame of a rotation.
template <typename S> HAMADAPT_INLINE V3<S> into(const M3<S>& m, V3<S> v) { return transposed(m) * v; }
template <typename S> HAMADAPT_INLINE M3<S> into(const M3<S>& m, const M3<S>& n) { return {into(m, n.x), into(m, n.y), into(m, n.z)}; }

template <typename S> Vector3<S> to_eigen(V3<S> v) { return {v.x(), v.y(), v.z()}; }
template <typename S> HAMADAPT_INLINE void store(V3<S> v, S* to) { to[0] = v.x(); to[1] = v.y(); to[2] = v.z(); }
template <typename S> HAMADAPT_INLINE void store(const V6<S>& v, S* to) { store(v.linear, to); store(v.angular, to + 3); }
// clang-format on

template <typename S>
Vector6<S> to_eigen(const V6<S>& v) {
  Vector6<S> result;
  store(v, result.data());
  return result;
}

template <typename S>
Matrix3<S> to_eigen(const M3<S>& m) {
  Matrix3<S> result;
  store(m.x, result.data());
  store(m.y, result.data() + 3);
  store(m.z, result.data() + 6);
  return result;
}

template <typename S>
HAMADAPT_STAGE V3<S> with_length(V3<S> vector, S length) {
  return vector * (length / std::sqrt(squared(vector)));
}

/// Shortens `vector` to `length` if it is longer, and says whether it was.
template <typename S>
HAMADAPT_INLINE bool limit_norm(V3<S>& vector, S length) {
  if (squared(vector) <= length * length) {
    return false;
  }
  vector = with_length(vector, length);
  return true;
}

/// The share of its input that a first-order filter takes in `dt`. It is stable for any period.
template <typename S>
HAMADAPT_INLINE S uptake(S dt, S time_constant) {
  return dt / (dt + time_constant);
}

/// One number for each actuator.
template <typename S, int A>
struct PerActuator {
  S values[A];

  HAMADAPT_INLINE S& operator[](int j) { return values[j]; }
  HAMADAPT_INLINE S operator[](int j) const { return values[j]; }
};

/// The sum of `count` six-vectors, each times its factor.
template <typename S>
HAMADAPT_INLINE V6<S> combine(const V6<S>* columns, const S* factors, int count) {
  V6<S> total = columns[0] * factors[0];
  for (int j = 1; j < count; ++j) {
    total = total + columns[j] * factors[j];
  }
  return total;
}

/// A symmetric 6 x 6 matrix. Most masses are diagonal.
template <typename S>
struct M6 {
  V6<S> diagonal;
  S entries[6][6];
  bool is_diagonal;

  /// Call this after a change of `entries`.
  void update() {
    S along[6];
    is_diagonal = true;
    for (int i = 0; i < 6; ++i) {
      along[i] = entries[i][i];
      for (int k = 0; k < i; ++k) {
        is_diagonal = is_diagonal && entries[i][k] == 0 && entries[k][i] == 0;
      }
    }
    diagonal = v6(along);
  }

  [[nodiscard]] HAMADAPT_APART V6<S> full_product(const V6<S>& v) const {
    S factors[6];
    store(v, factors);
    V6<S> total = v6(entries[0]) * factors[0];
    for (int j = 1; j < 6; ++j) {
      total = total + v6(entries[j]) * factors[j];
    }
    return total;
  }

  HAMADAPT_INLINE V6<S> operator*(const V6<S>& v) const {
    return is_diagonal ? diagonal * v : full_product(v);
  }
};

/// (1 - exp(-x)) / x for x >= 0, from a rational bound on exp that is stable for any x.
template <typename S>
HAMADAPT_INLINE S mean_decay(S x) {
  const S series = 1 + x * (S(1) / 2 + x * (S(1) / 6 + x * (S(1) / 24 + x * (S(1) / 120))));
  return series / (1 + x * series);
}

}  // namespace hamadapt::detail
