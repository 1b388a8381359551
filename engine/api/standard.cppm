// The parts of the standard library that a program uses without spelling them out, and so without including their
// headers: what `co_await` and structured bindings look up, and the operators of what the engine returns.
module;
#include <version>

export module modstore:standard;

import modstore.std;

// NOLINTBEGIN(misc-unused-using-decls, cert-dcl58-cpp, bugprone-std-namespace-modification)
export namespace std {
using std::coroutine_handle, std::coroutine_traits, std::get, std::tuple_element, std::tuple_size;
using std::operator==, std::operator!=, std::operator<, std::operator<=, std::operator>, std::operator>=,
    std::operator<=>;
}  // namespace std

#ifdef __GLIBCXX__
// A range-for over a returned vector compares its iterators through this.
export namespace __gnu_cxx {  // NOLINT(bugprone-reserved-identifier)
using __gnu_cxx::operator==;
}  // namespace __gnu_cxx
#endif
// NOLINTEND(misc-unused-using-decls, cert-dcl58-cpp, bugprone-std-namespace-modification)
