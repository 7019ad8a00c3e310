// Stands in for native/os/cpu.h, so that every atomic operation of the core goes to the model.
#pragma once

#include <atomic>
#include <cstdint>
#include <type_traits>

#include "cells.h"

namespace bobbin::os {

template <class T>
class Atomic {
  using Order = std::memory_order;
  using Site = model::Site;
  static constexpr Order kStrict = std::memory_order_seq_cst;

 public:
  constexpr Atomic(T value = {}) : cell_{value == T{} ? 0 : bits(value)} {}
  Atomic(const Atomic &) = delete;
  Atomic &operator=(const Atomic &) = delete;

  T load(Order order = kStrict, Site site = Site::current()) const {
    return from(model::load(cell_, order, site));
  }

  void store(T value, Order order = kStrict, Site site = Site::current()) {
    model::store(cell_, bits(value), order, site);
  }

  T exchange(T value, Order order = kStrict, Site site = Site::current()) {
    return update([&](T) { return value; }, order, site);
  }

  T fetch_add(T by, Order order = kStrict, Site site = Site::current()) {
    return update([&](T old) { return old + by; }, order, site);
  }

  T fetch_sub(T by, Order order = kStrict, Site site = Site::current()) {
    return update([&](T old) { return old - by; }, order, site);
  }

  T fetch_or(T mask, Order order = kStrict, Site site = Site::current()) {
    return update([&](T old) { return old | mask; }, order, site);
  }

  T fetch_and(T mask, Order order = kStrict, Site site = Site::current()) {
    return update([&](T old) { return old & mask; }, order, site);
  }

  bool compare_exchange_strong(T &expected, T value, Order order,
                               Order failure = std::memory_order_relaxed,
                               Site site = Site::current()) {
    const T old = from(model::begin_update(cell_, site));
    if (old == expected) {
      model::end_update(cell_, bits(value), order, site);
      return true;
    }
    model::fail_update(cell_, failure, site);
    expected = old;
    return false;
  }

  bool compare_exchange_weak(T &expected, T value, Order order,
                             Order failure = std::memory_order_relaxed,
                             Site site = Site::current()) {
    return compare_exchange_strong(expected, value, order, failure, site);
  }

  operator T() const { return load(); }
  T operator++(int) { return fetch_add(1); }

 private:
  static constexpr uint64_t bits(T value) {
    if constexpr (std::is_pointer_v<T>) {
      return reinterpret_cast<uintptr_t>(value);
    } else {
      return static_cast<uint64_t>(value);
    }
  }

  static T from(uint64_t bits) {
    if constexpr (std::is_pointer_v<T>) {
      return reinterpret_cast<T>(bits);  // NOLINT(performance-no-int-to-ptr)
    } else {
      return static_cast<T>(bits);
    }
  }

  template <class Change>
  T update(const Change &change, Order order, Site site) {
    const T old = from(model::begin_update(cell_, site));
    model::end_update(cell_, bits(static_cast<T>(change(old))), order, site);
    return old;
  }

  mutable model::Cell cell_;
};

inline void relax() {}
inline void prefetch(uintptr_t /*address*/) {}

}  // namespace bobbin::os
