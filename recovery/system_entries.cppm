// The names in the system directory. The first byte of a name says what its entry is.

export module modstore.recovery:system_entries;

import modstore.std;

export namespace modstore::internal {

/// Followed by the snapshot's name. The head's root is its directory, and `first` its Unix time of creation.
inline constexpr std::string_view snapshot_prefix = "s";

}  // namespace modstore::internal
