#pragma once

#include <array>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <unordered_map>
#include <variant>

#include "alg/registration/phone.hpp"
#include "alg/registration/saved.hpp"
#include "alg/registration/settings.hpp"

namespace limen::alg::registration {

// The registered phones, by their channels and by their Path tokens. A phone stays for a grace
// period after its last registration, so that the last messages can still reach it.
class Directory {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;
    virtual void on_registration_end(Phone& phone, const std::string& aor,
                                     std::string_view why) = 0;
    virtual void on_connection_lost(Phone& phone) = 0;
    // Its channel is no longer trusted.
    virtual void on_phone_gone(Phone& phone) = 0;
  };

  struct Entry {
    std::shared_ptr<Phone> phone;  // Null if there is none.
    Registration* registration = nullptr;
  };

  Directory(const Settings& settings, TimerQueue& timers, Listener& listener)
      : settings_(settings), timers_(timers), listener_(listener) {}

  // Lists the phones that a predecessor had listed, and keeps its own in `store` from now on.
  void resume(state::Store& store, const Phones& phones);

  [[nodiscard]] std::shared_ptr<Phone> find(const Arrival& arrival) const;
  [[nodiscard]] Entry find(const std::string& token) const;
  [[nodiscard]] std::vector<Entry> entries_of(const std::string& aor) const;

  // The phone on a channel that has just proved to be `claimed`'s. A device that was known by
  // another channel moves to this one; `reauthenticated` is the phone whose SAs started it.
  [[nodiscard]] std::shared_ptr<Phone> admit(Channel channel, const Registration& claimed,
                                             std::shared_ptr<Phone> reauthenticated);
  // Adds the registration, or renews the one that the phone has for that identity.
  Registration& store(const std::shared_ptr<Phone>& phone, Registration granted);
  void expire_at(const std::string& token, Instant instant);
  void end(const std::string& token, std::string_view why);

  // Once a phone uses its new SAs, the old ones go.
  void on_message(const Arrival& arrival);
  void on_closed(const transport::Flow& flow);
  // Nothing reaches the phone on these any more.
  void on_lost(const security::ipsec::SaSet& sas);

  // By Path token.
  [[nodiscard]] const std::map<std::string, Entry>& entries() const { return by_token_; }
  [[nodiscard]] std::size_t size() const { return by_token_.size(); }
  // Safe on any thread.
  [[nodiscard]] std::uint64_t count(security::Signalling protection) const {
    return counts_.at(static_cast<std::size_t>(protection)).value();
  }

 private:
  using Key = std::variant<transport::Flow, const security::ipsec::SaSet*>;
  [[nodiscard]] static Key key_of(const Arrival& arrival);
  [[nodiscard]] Tally& tally(const Phone& phone);

  [[nodiscard]] std::shared_ptr<Phone> find_device(const Channel& channel,
                                                   const Registration& claimed) const;
  void move(const std::shared_ptr<Phone>& phone, Channel channel, bool keep_old);
  void index(const std::shared_ptr<Phone>& phone, Registration& registration);
  void unindex(const Phone& phone, const Registration& registration);
  void keep_channel_until(Phone& phone, Instant instant);
  void keep_old_channel_until(Phone& phone, Instant instant);
  void drop_old_channel(Phone& phone);
  void forget(Phone& phone);

  const Settings& settings_;
  TimerQueue& timers_;
  Listener& listener_;
  state::Store* store_ = nullptr;
  std::map<Key, std::shared_ptr<Phone>> by_channel_;
  std::map<std::string, Entry> by_token_;
  std::unordered_multimap<std::string, std::string> tokens_by_aor_;
  std::array<Tally, 3> counts_;
};

}  // namespace limen::alg::registration
