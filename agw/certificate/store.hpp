#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <string>
#include <thread>

#include "agw/certificate/settings.hpp"
#include "common/metrics.hpp"

namespace limen::agw::certificate {

// The certificates that new terminations get. A thread of its own rotates the generated ones and
// reads the operator's files again. Any thread may call it.
class Store {
 public:
  // Throws std::runtime_error if the files cannot be used.
  explicit Store(Settings settings);

  [[nodiscard]] std::shared_ptr<const Certificate> current() const;
  // For fax, whose mandatory suites need RSA (RFC 7345 4.1): current() if that is RSA, or else a
  // generated one. In the first seconds it waits for that to be made.
  [[nodiscard]] std::shared_ptr<const Certificate> current_rsa() const;

  void collect(Metrics& metrics) const;

 private:
  void maintain(const std::stop_token& stop);
  void rotate(bool also_current);
  void reload();

  const Settings settings_;
  mutable std::mutex mutex_;
  mutable std::condition_variable_any changed_;
  std::shared_ptr<const Certificate> current_;
  std::shared_ptr<const Certificate> rsa_;
  mutable bool rsa_wanted_ = false;
  std::string last_error_;  // The thread's own, so that each is logged once.
  Tally failed_reloads_;
  std::jthread thread_;
};

}  // namespace limen::agw::certificate
