// Clang's thread-safety analysis: https://clang.llvm.org/docs/ThreadSafetyAnalysis.html
// `npm run lint` runs it. Other compilers see none of this.
#pragma once

#ifdef __clang__
#define BOBBIN_ANNOTATE(annotation) __attribute__((annotation))
#else
#define BOBBIN_ANNOTATE(annotation)
#endif

#define BOBBIN_MUTEX BOBBIN_ANNOTATE(capability("mutex"))
#define BOBBIN_SCOPED BOBBIN_ANNOTATE(scoped_lockable)
#define BOBBIN_GUARDED_BY(lock) BOBBIN_ANNOTATE(guarded_by(lock))
#define BOBBIN_REQUIRES(lock) BOBBIN_ANNOTATE(requires_capability(lock))
#define BOBBIN_ACQUIRES(...) BOBBIN_ANNOTATE(acquire_capability(__VA_ARGS__))
#define BOBBIN_RELEASES(...) BOBBIN_ANNOTATE(release_capability(__VA_ARGS__))
#define BOBBIN_ASSUMES_HELD BOBBIN_ANNOTATE(assert_capability())
#define BOBBIN_UNCHECKED BOBBIN_ANNOTATE(no_thread_safety_analysis)

// For a class whose own lock is named `lock_`: a field that it guards, and a method that needs it.
#define BOBBIN_GUARDED BOBBIN_GUARDED_BY(lock_)
#define BOBBIN_LOCKED BOBBIN_REQUIRES(lock_)
