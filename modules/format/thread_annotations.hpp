// Has Clang check which lock guards what (-Wthread-safety). Modules cannot export macros, so this is a header.
#pragma once

#ifdef __clang__
#define MODSTORE_LOCKING(attribute) __attribute__((attribute))
#else
#define MODSTORE_LOCKING(attribute)
#endif

#define GUARDED_BY(mutex) MODSTORE_LOCKING(guarded_by(mutex))
/// The caller holds `mutex`.
#define REQUIRES(mutex) MODSTORE_LOCKING(requires_capability(mutex))
/// The caller does not hold `mutex`.
#define EXCLUDES(mutex) MODSTORE_LOCKING(locks_excluded(mutex))
