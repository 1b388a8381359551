#include "program.hpp"

#include <fcntl.h>
#include <pty.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <system_error>

namespace modstore::test {
namespace {

constexpr const char* program = MODSTORE_BIN_DIR "/modstore";

class Descriptor {
 public:
  explicit Descriptor(int number, const std::string& what = "a descriptor") : number_(number) {
    if (number < 0) throw std::system_error(errno, std::generic_category(), "cannot open " + what);
  }
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor() { ::close(number_); }

  [[nodiscard]] int number() const { return number_; }

  [[nodiscard]] std::string read_all() const {
    ::lseek(number_, 0, SEEK_SET);
    std::string content;
    std::array<char, 65536> block;
    for (ssize_t size = 0; (size = ::read(number_, block.data(), block.size())) > 0;)
      content.append(block.data(), size);
    return content;
  }

  void fill(std::string_view content) const {
    if (::pwrite(number_, content.data(), content.size(), 0) != static_cast<ssize_t>(content.size())) {
      throw std::system_error(errno, std::generic_category(), "cannot write a file");
    }
  }

 private:
  int number_;
};

Descriptor memory_file() { return Descriptor(::memfd_create("stream", MFD_CLOEXEC)); }

pid_t start(const char* path, const std::vector<std::string>& arguments, const std::array<int, 3>& streams) {
  std::vector<char*> words = {const_cast<char*>(path)};
  for (const std::string& argument : arguments) words.push_back(const_cast<char*>(argument.c_str()));
  words.push_back(nullptr);

  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  for (int stream = 0; stream < 3; ++stream) ::posix_spawn_file_actions_adddup2(&actions, streams[stream], stream);
  pid_t child = 0;
  const int error = ::posix_spawnp(&child, path, &actions, nullptr, words.data(), environ);
  ::posix_spawn_file_actions_destroy(&actions);
  if (error != 0) throw std::system_error(error, std::generic_category(), std::string("cannot run ") + path);
  return child;
}

int wait_for(pid_t child) {
  int status = 0;
  ::waitpid(child, &status, 0);
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

Outcome run(const char* path, const std::vector<std::string>& arguments, std::string_view input) {
  const Descriptor in = memory_file();
  const Descriptor out = memory_file();
  const Descriptor err = memory_file();
  in.fill(input);
  const int code = wait_for(start(path, arguments, {in.number(), out.number(), err.number()}));
  return {code, out.read_all(), err.read_all()};
}

}  // namespace

Outcome run_cli(const std::vector<std::string>& arguments, std::string_view input) {
  return run(program, arguments, input);
}

Outcome run_cli_on_terminal(const std::vector<std::string>& arguments) {
  int near = -1;
  int far = -1;
  termios raw{};
  ::cfmakeraw(&raw);
  ::openpty(&near, &far, nullptr, &raw, nullptr);
  const Descriptor screen(near, "a terminal");
  const pid_t child = start(program, arguments, {memory_file().number(), far, Descriptor(far).number()});
  std::string shown = screen.read_all();
  return {wait_for(child), std::move(shown), {}};
}

Outcome run_shell(const std::string& directory, const std::string& script, std::string_view input) {
  const std::string preamble = R"(set -o pipefail; PATH=$1:$PATH; cd "$2" || exit; )";
  return run("bash", {"-c", preamble + script, "bash", MODSTORE_BIN_DIR, directory}, input);
}

std::string read_file(const std::string& path) {
  return Descriptor(::open(path.c_str(), O_RDONLY | O_CLOEXEC), path).read_all();
}

void write_file(const std::string& path, std::string_view content) {
  Descriptor(::open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600), path).fill(content);
}

bool file_exists(const std::string& path) { return ::access(path.c_str(), F_OK) == 0; }

}  // namespace modstore::test
