#include "agw/certificate/store.hpp"

#include <algorithm>
#include <stdexcept>

#include <pthread.h>

#include "common/log.hpp"

namespace limen::agw::certificate {
namespace {

constexpr Duration kReloadInterval = std::chrono::seconds(2);

std::shared_ptr<const Certificate> generate_now(KeyType type) {
  return Certificate::generate(
      type, std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()));
}

std::shared_ptr<const Certificate> first_certificate(const Settings& settings) {
  if (!settings.files) {
    return generate_now(settings.key_type);
  }
  const auto loaded = load(*settings.files);
  if (!loaded) {
    throw std::runtime_error(loaded.error());
  }
  return *loaded;
}

}  // namespace

Store::Store(Settings settings)
    : settings_(std::move(settings)),
      current_(first_certificate(settings_)),
      thread_([this](const std::stop_token& stop) { maintain(stop); }) {}

std::shared_ptr<const Certificate> Store::current() const {
  const std::lock_guard lock(mutex_);
  return current_;
}

std::shared_ptr<const Certificate> Store::current_rsa() const {
  std::unique_lock lock(mutex_);
  if (current_->key_type() == KeyType::kRsa) {
    return current_;
  }
  rsa_wanted_ = true;
  changed_.notify_all();
  changed_.wait(lock, [this] { return rsa_ != nullptr; });
  return rsa_;
}

void Store::collect(Metrics& metrics) const {
  metrics.gauge("limen_agw_media_certificate_expiry_timestamp_seconds",
                "When the certificate that new terminations present ends",
                std::max<std::int64_t>(current()->expiry().time_since_epoch().count(), 0));
  metrics.counter("limen_agw_media_certificate_reload_failures_total",
                  "Times that the certificate's files could not be used", failed_reloads_.value());
}

void Store::maintain(const std::stop_token& stop) {
  pthread_setname_np(pthread_self(), "certificates");
  {
    // Unless a call needs the RSA key, the search leaves the CPUs to a restart that resumes calls.
    std::unique_lock lock(mutex_);
    changed_.wait_for(lock, stop, std::chrono::seconds(2), [this] { return rsa_wanted_; });
  }
  rotate(false);
  Instant next_rotation = Clock::now() + settings_.rotation;
  while (true) {
    {
      const Instant next_reload = settings_.files ? Clock::now() + kReloadInterval : next_rotation;
      std::unique_lock lock(mutex_);
      changed_.wait_until(lock, stop, std::min(next_rotation, next_reload), [] { return false; });
    }
    if (stop.stop_requested()) {
      return;
    }
    if (settings_.files) {
      reload();
    }
    if (Clock::now() >= next_rotation) {
      rotate(!settings_.files);
      next_rotation = Clock::now() + settings_.rotation;
    }
  }
}

// An RSA key takes a tenth of a second or more to find, so the lock is not held meanwhile.
void Store::rotate(bool also_current) {
  const auto next = also_current ? generate_now(settings_.key_type) : current();
  const bool always_rsa = !settings_.files && settings_.key_type == KeyType::kRsa;
  const auto rsa = always_rsa ? next : generate_now(KeyType::kRsa);
  const std::lock_guard lock(mutex_);
  current_ = next;
  rsa_ = rsa;
  changed_.notify_all();
}

void Store::reload() {
  const auto loaded = load(*settings_.files);
  if (!loaded) {
    failed_reloads_.add();
    if (std::exchange(last_error_, loaded.error()) != loaded.error()) {
      log::warning("keeping the media certificate in use: {}", loaded.error());
    }
    return;
  }
  last_error_.clear();
  if ((*loaded)->fingerprint() != current()->fingerprint()) {
    log::info("the media certificate is now {}", (*loaded)->fingerprint().text());
  }
  const std::lock_guard lock(mutex_);
  current_ = *loaded;
}

}  // namespace limen::agw::certificate
