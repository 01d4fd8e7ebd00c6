#pragma once

namespace silverback::storage {

// GCC takes a function that only prefetches for one without effect, and drops the calls to it. The
// empty statement stops that.
inline void KeepPrefetches() { asm volatile(""); }

inline void Prefetch(const void* address) {
  __builtin_prefetch(address);
  KeepPrefetches();
}

}  // namespace silverback::storage
