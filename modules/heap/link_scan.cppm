// Finding the few links of a node that matter to a commit. A loop that tests each of 32 links mispredicts once a node
// and is most of a small commit's work; these build a mask first, without branches.
module;
#ifdef __SSE2__
#include <emmintrin.h>
#endif

export module modstore.heap:link_scan;

import modstore.std;
import modstore.format;

namespace modstore::internal {

inline constexpr std::size_t links_per_mask = 64;

/// A bit for each of up to 64 links, set for shadows.
inline std::uint64_t shadow_mask(const Ref* links, std::size_t count) {
  std::uint64_t mask = 0;
  std::size_t at = 0;
#ifdef __SSE2__
  for (; at + 4 <= count; at += 4) {
    const auto* words = reinterpret_cast<const float*>(links + at);
    const __m128 low_halves = _mm_shuffle_ps(_mm_loadu_ps(words), _mm_loadu_ps(words + 4), 0x88);
    mask |= static_cast<std::uint64_t>(_mm_movemask_ps(_mm_castsi128_ps(_mm_slli_epi32(_mm_castps_si128(low_halves), 31)))) << at;
  }
#endif
  for (; at < count; ++at) mask |= (links[at].bits() & 1) << at;
  return mask;
}

/// A bit for each of up to 64 pairs of links, set where the two differ.
inline std::uint64_t difference_mask(const Ref* left, const Ref* right, std::size_t count) {
  std::uint64_t mask = 0;
  std::size_t at = 0;
#ifdef __SSE2__
  const auto same_halves = [&](std::size_t pair) {
    return _mm_castsi128_ps(_mm_cmpeq_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i*>(left + pair)),
                                            _mm_loadu_si128(reinterpret_cast<const __m128i*>(right + pair))));
  };
  for (; at + 4 <= count; at += 4) {
    const __m128 first = same_halves(at);
    const __m128 second = same_halves(at + 2);
    const __m128 same = _mm_and_ps(_mm_shuffle_ps(first, second, 0x88), _mm_shuffle_ps(first, second, 0xdd));
    mask |= static_cast<std::uint64_t>(_mm_movemask_ps(same) ^ 15) << at;
  }
#endif
  for (; at < count; ++at) mask |= static_cast<std::uint64_t>(left[at] != right[at]) << at;
  return mask;
}

/// Calls `visit(i)` for each `links[i]` that is a shadow.
template <class Visit>
inline void for_each_shadow(std::span<const Ref> links, Visit visit) {
  for (std::size_t base = 0; base < links.size(); base += links_per_mask) {
    std::uint64_t mask = shadow_mask(links.data() + base, std::min(links.size() - base, links_per_mask));
    for (; mask != 0; mask &= mask - 1) visit(base + std::countr_zero(mask));
  }
}

/// Calls `visit(i)` for each of the first `count` places where `left` and `right` differ.
template <class Visit>
inline void for_each_difference(const Ref* left, const Ref* right, std::size_t count, Visit visit) {
  for (std::size_t base = 0; base < count; base += links_per_mask) {
    std::uint64_t mask = difference_mask(left + base, right + base, std::min(count - base, links_per_mask));
    for (; mask != 0; mask &= mask - 1) visit(base + std::countr_zero(mask));
  }
}

}  // namespace modstore::internal
