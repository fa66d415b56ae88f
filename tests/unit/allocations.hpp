// Counts calls of operator new in the whole test program.
#pragma once

#include <cstddef>

namespace ringway::test {

/// On every thread so far.
std::size_t allocations();

/// Sanitized builds switch the reuse of memory off, and have their own operator new.
#ifdef RINGWAY_SANITIZED
inline constexpr bool counts_allocations = false;
#else
inline constexpr bool counts_allocations = true;
#endif

}  // namespace ringway::test
