#include "harness/process.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>
#include <system_error>
#include <utility>

#include "harness/data.hpp"
#include "harness/system.hpp"

namespace bench {

std::string own_program() {
  std::array<char, 4096> path{};
  check_system(::readlink("/proc/self/exe", path.data(), path.size() - 1) > 0, "cannot find this program's path");
  return path.data();
}

std::optional<std::string> find_program(const std::string& name) {
  const std::string self = own_program();
  const char* const search_path = std::getenv("PATH");
  const std::string directories = self.substr(0, self.rfind('/')) + ':' + (search_path != nullptr ? search_path : "");
  for (std::size_t start = 0; start < directories.size();) {
    const std::size_t end = std::min(directories.find(':', start), directories.size());
    std::string path = directories.substr(start, end - start) + '/' + name;
    if (::access(path.c_str(), X_OK) == 0) return path;
    start = end + 1;
  }
  return std::nullopt;
}

std::vector<std::string> child_command(const std::string& role, const std::vector<std::string>& arguments) {
  std::vector<std::string> command{own_program(), "--child", role};
  command.insert(command.end(), arguments.begin(), arguments.end());
  return command;
}

Process::Process(const std::vector<std::string>& command) {
  std::vector<char*> words(command.size() + 1);
  std::transform(command.begin(), command.end(), words.begin(),
                 [](const std::string& word) { return const_cast<char*>(word.c_str()); });
  std::array<int, 2> ends{};
  check_system(::pipe2(ends.data(), O_CLOEXEC) == 0, "cannot make a pipe");
  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
  const int error = ::posix_spawn(&id_, words[0], &actions, nullptr, words.data(), environ);
  ::posix_spawn_file_actions_destroy(&actions);
  ::close(ends[1]);
  if (error != 0) {
    ::close(ends[0]);
    throw std::system_error(error, std::generic_category(), "cannot start " + command[0]);
  }
  output_ = ::fdopen(ends[0], "r");
}

Process::~Process() {
  if (id_ != 0) {
    ::kill(id_, SIGKILL);
    wait();
  }
  std::fclose(output_);
}

std::optional<double> Process::read_number() {
  std::array<char, 64> line{};
  if (std::fgets(line.data(), line.size(), output_) == nullptr) return std::nullopt;
  return std::strtod(line.data(), nullptr);
}

double Process::expect_number() {
  const std::optional<double> number = read_number();
  expect(number.has_value(), "a child process runs until it has reported");
  return *number;
}

std::string Process::read_line() {
  std::string line;
  for (int byte = 0; byte != '\n' && (byte = std::fgetc(output_)) != EOF;) line += static_cast<char>(byte);
  return line;
}

void Process::ignore_output() {
  check_system(::dup3(Descriptor("/dev/null", O_RDONLY), ::fileno(output_), O_CLOEXEC) >= 0, "cannot close a pipe");
}

int Process::wait() {
  while (std::fgetc(output_) != EOF) {
  }
  int status = 0;
  ::waitpid(std::exchange(id_, 0), &status, 0);
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int Process::wait_watching_memory(std::uint64_t& peak) {
  pollfd output{.fd = ::fileno(output_), .events = POLLIN};
  std::array<char, 4096> ignored{};
  do {
    peak = std::max(peak, anonymous_memory(std::to_string(id_)));
  } while (::poll(&output, 1, 1) <= 0 || ::read(output.fd, ignored.data(), ignored.size()) > 0);
  return wait();
}

void tell_parent(double number) {
  std::printf("%.17g\n", number);
  std::fflush(stdout);
}

std::uint64_t anonymous_memory(const std::string& process) {
  return 1024 * std::strtoull(find_line("/proc/" + process + "/status", "RssAnon").c_str(), nullptr, 10);
}

}  // namespace bench
