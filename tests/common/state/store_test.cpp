#include "common/state/store.hpp"

#include <csignal>
#include <fstream>
#include <sstream>

#include <catch2/catch.hpp>
#include <sys/wait.h>

#include "common/secret.hpp"
#include "common/state/attempts.hpp"
#include "common/state/slot.hpp"

namespace limen::state {
namespace {

namespace fs = std::filesystem;
using namespace std::string_literals;
using Catch::Contains;
using Keys = std::vector<std::string>;

std::string contents(const fs::path& path) {
  return (std::ostringstream() << std::ifstream(path).rdbuf()).str();
}

struct StateRig {
  StateRig() = default;
  StateRig(const StateRig&) = delete;
  StateRig& operator=(const StateRig&) = delete;
  ~StateRig() { fs::remove_all(top); }

  Store& open(const Owner& owner = {"test", "here"}, std::size_t limit = 1 << 20) {
    close();
    return store.emplace(directory.emplace(path, owner), "records", limit);
  }
  void close() {
    store.reset();
    directory.reset();
  }
  [[nodiscard]] bool holds(std::string_view text) const {
    return contents(file).find(text) != std::string::npos;
  }
  [[nodiscard]] bool was_set_aside() const { return fs::exists(path / "set-aside.1"); }

  fs::path top = fs::temp_directory_path() / ("limen-" + random_token(8));
  fs::path path = top / "state";
  fs::path file = path / "records.state";
  std::optional<Directory> directory;
  std::optional<Store> store;
};

TEST_CASE_METHOD(StateRig, "records outlive the store, and what is gone leaves no trace") {
  open().put("a/1", "the first secret");
  store->put("a/2", std::string(1000, 'x') + "the second secret");
  store->put("b", "");
  REQUIRE(holds("the first secret"));
  store->put("a/1", "new");
  CHECK_FALSE(holds("the first secret"));

  CHECK(open().keys("a/") == Keys{"a/1", "a/2"});
  CHECK(store->get("a/1") == "new");
  CHECK(store->get("b") == "");
  REQUIRE(holds("secret"));
  {
    const Slot slot(*store, "a/2");
  }
  CHECK_FALSE(holds("secret"));
  CHECK(open().keys() == Keys{"a/1", "b"});
}

TEST_CASE_METHOD(StateRig, "a state of format 1 is opened") {
  const auto block = [](const std::string& bytes) {
    return bytes + std::string(256 - bytes.size(), '\0');
  };
  fs::create_directories(path);
  std::ofstream(path / "manifest.state")
      << "format: 1\nprogram: test\nboot: " << contents("/proc/sys/kernel/random/boot_id")
      << "addresses: here\n";
  std::ofstream(file) << block("LMNS\x05\0\0\0"s)
                      // The checksum, the sizes of the key and the value, and the serial number.
                      << block(
                             "RCRD\0\0\0\0"
                             "\x57\xd3\xd3\x3a"
                             "\x01\0\0\0"
                             "\x03\0\0\0\0\0\0\0"
                             "\x01\0\0\0\0\0\0\0"
                             "kold"s)
                      << block(
                             "RCRD\x04\0\0\0"
                             "\xaa\x6d\xd1\xf7"
                             "\x01\0\0\0"
                             "\xe2\0\0\0\0\0\0\0"
                             "\x02\0\0\0\0\0\0\0"
                             "k"s +
                             std::string(223, 'x'))
                      << block("\0\0\0\0\0\0\0\0half written"s) << block("\0\0\0\0\0\0\0\0end"s);
  CHECK(open().get("k") == std::string(223, 'x') + "end");
  CHECK_FALSE((holds("kold") || holds("half written") || was_set_aside()));
}

TEST_CASE_METHOD(StateRig, "a record has its old value or its new one whenever the writer dies") {
  const auto value = [](std::size_t turn) {
    return std::string(1 + (turn * 7919 % 20'000), static_cast<char>('a' + (turn % 26)));
  };
  open().put("key", value(0) + "0");
  for (int round = 0; round < 40; ++round) {
    const pid_t writer = ::fork();
    REQUIRE(writer >= 0);
    if (writer == 0) {
      ::ualarm(200 + (round * 37), 0);  // Its default action runs no code of ours, like SIGKILL's.
      for (std::size_t turn = 1;; ++turn) {
        store->put("key", value(turn) + std::to_string(turn));
      }
    }
    int status = 0;
    REQUIRE(::waitpid(writer, &status, 0) == writer);
    REQUIRE(WTERMSIG(status) == SIGALRM);
    const std::string found = open().get("key").value();
    const auto digits = found.find_first_of("0123456789");
    REQUIRE(found.substr(0, digits) == value(std::stoul(found.substr(digits))));
  }
  store->erase("key");
  CHECK(contents(file).find_first_not_of('\0', 8) == std::string::npos);
  CHECK_FALSE(was_set_aside());
}

TEST_CASE_METHOD(StateRig, "a full store drops the stale value, and recovers") {
  open({"test", "here"}, 4096).put("small", "stale");
  CHECK(store->put("large", std::string(3000, 'x')));
  CHECK_FALSE(store->put("small", std::string(3000, 'y')));
  CHECK(store->keys() == Keys{"large"});
  store->erase("large");
  CHECK(store->put("small", std::string(3000, 'y')));
  CHECK(fs::file_size(file) == 4096);
}

TEST_CASE_METHOD(StateRig, "damaged or foreign state is set aside") {
  open().put("key", "value");
  close();
  Owner owner{"test", "here"};
  const auto replace = [](const fs::path& in, const std::string& from, const std::string& to) {
    std::string text = contents(in);
    std::ofstream(in) << text.replace(text.find(from), from.size(), to);
  };
  const fs::path manifest = path / "manifest.state";
  SECTION("another program") { owner.program = "other"; }
  SECTION("other addresses") { owner.addresses = "there"; }
  SECTION("another format") { replace(manifest, "format: 1", "format: 2"); }
  SECTION("another boot") { replace(manifest, "boot: ", "boot: 0"); }
  SECTION("no manifest") { fs::remove(manifest); }
  SECTION("a changed byte") { replace(file, "value", "valve"); }
  SECTION("a changed mark") { replace(file, "RCRD", "RCRE"); }
  SECTION("a chain that loops") { replace(file, "RCRD\0"s, "RCRD\1"s); }
  SECTION("a short file") { fs::resize_file(file, 1024); }
  SECTION("a mark past the last block") { std::ofstream(file, std::ios::app) << "RCRD"; }
  SECTION("a link") {
    fs::rename(file, top / "elsewhere");
    fs::create_symlink(top / "elsewhere", file);
  }
  CHECK(open(owner).keys().empty());
  CHECK(fs::exists(path / "set-aside.1/records.state"));
  store->put("key", "fresh");
  CHECK(open(owner).get("key") == "fresh");
}

TEST_CASE_METHOD(StateRig, "only the latest states that were set aside are kept") {
  for (const char* const place : {"one", "two", "three", "four", "five"}) {
    open({"test", place});
  }
  CHECK_THAT(contents(path / "set-aside.1/manifest.state"), Contains("four"));
  CHECK_THAT(contents(path / "set-aside.2/manifest.state"), Contains("three"));
  CHECK_FALSE(fs::exists(path / "set-aside.3"));
}

TEST_CASE_METHOD(StateRig, "the directory is private, and one process's") {
  open().put("key", "value");
  CHECK_THROWS_WITH(Directory(path, {}), Contains("in use by another process"));
  SECTION("as it is made") {}
  SECTION("after others were let in") {
    fs::permissions(path, fs::perms::all);
    fs::permissions(file, fs::perms::others_read, fs::perm_options::add);
    CHECK(open().get("key") == "value");
  }
  CHECK(fs::status(path).permissions() == fs::perms::owner_all);
  CHECK(fs::status(file).permissions() == (fs::perms::owner_read | fs::perms::owner_write));
}

TEST_CASE_METHOD(StateRig,
                 "deaths in a row count, in resuming or before it, until one start lives") {
  const auto live = [] {};
  const auto die = [] { throw std::runtime_error("killed"); };
  CHECK_THROWS(prepare_attempt(open(), die));
  for (int start = 2; start <= 3; ++start) {
    REQUIRE(check_attempts(open()));
    prepare_attempt(*store, live);
    CHECK_THROWS(attempt(*store, die));
  }
  CHECK_FALSE(check_attempts(open()));
  attempt(*store, live);
  prepare_attempt(*store, live);
  CHECK(store->keys().empty());
}

TEST_CASE_METHOD(StateRig, "a folder that serves others too is refused, and left as it is") {
  fs::create_directories(path / "theirs");
  fs::permissions(path, fs::perms::all);
  CHECK_THROWS_WITH(open(), Contains("shared with others"));
  CHECK(fs::status(path).permissions() == fs::perms::all);
}

}  // namespace
}  // namespace limen::state
