// The parts of the standard library that a program uses without spelling them out, and so without including their
// headers: what `co_await` and structured bindings look up, and the operators of what the engine returns.
//
// It includes its own few headers. Out of modstore.std the operators would bring those of std::map and std::set along,
// and Clang then refuses these two classes in a user's module.
module;
#include <coroutine>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

export module modstore:standard;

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
