#include "alg/registration/directory.hpp"

#include <algorithm>

#include "common/log.hpp"

namespace limen::alg::registration {
namespace {

// Past either, the registration that would expire first makes room.
constexpr std::size_t kMaxDevicesOfIdentity = 32;
constexpr std::size_t kMaxIdentitiesOfDevice = 32;

constexpr std::size_t kMaxFormerFlows = 4;

void note_former_flow(Phone& phone) {
  std::vector<transport::Flow>& flows = phone.former_flows;
  if (phone.transactions == 0) {
    return flows.clear();
  }
  flows.insert(flows.begin(), phone.channel.arrival().flow);
  flows.resize(std::min(flows.size(), kMaxFormerFlows));
}

bool is_same_device(const Directory::Entry& known, const Channel& channel,
                    const Registration& claimed) {
  const Registration& old = *known.registration;
  const sip::Parameters& before = old.contact.parameters;
  const sip::Parameters& now = claimed.contact.parameters;
  if (old.private_identity != claimed.private_identity || old.emergency != claimed.emergency ||
      before.find("reg-id") != now.find("reg-id")) {
    return false;
  }
  if (channel.arrival().sas && known.phone->channel.arrival().sas) {
    return true;  // One private identity is one UICC.
  }
  if (before.has("+sip.instance") && now.has("+sip.instance")) {
    return before.find("+sip.instance") == now.find("+sip.instance");
  }
  return known.phone->connection_lost || same_binding(old.contact, claimed.contact);
}

}  // namespace

Directory::Key Directory::key_of(const Arrival& arrival) {
  return arrival.sas ? Key(arrival.sas.get()) : Key(arrival.flow);
}

Tally& Directory::tally(const Phone& phone) {
  return counts_.at(static_cast<std::size_t>(phone.channel.arrival().protection()));
}

void Directory::resume(state::Store& store, const Phones& phones) {
  store_ = &store;
  for (const auto& [key, phone] : phones) {
    phone->listed =
        phone->listed && by_channel_.emplace(key_of(phone->channel.arrival()), phone).second;
    if (!phone->listed) {
      phone->registrations.clear();
      phone->old_channel.reset();
      continue;
    }
    phone->registrations.remove_if(
        [&](const auto& each) { return by_token_.contains(each.token); });
    for (Registration& registration : phone->registrations) {
      index(phone, registration);
      expire_at(registration.token, registration.expires_at);
    }
    if (phone->old_channel) {
      by_channel_.emplace(key_of(phone->old_channel->arrival()), phone);
      keep_old_channel_until(*phone, phone->old_channel_expires_at);
    }
    keep_channel_until(*phone, phone->channel_expires_at);
  }
}

std::shared_ptr<Phone> Directory::find(const Arrival& arrival) const {
  const auto found = by_channel_.find(key_of(arrival));
  return found == by_channel_.end() ? nullptr : found->second;
}

Directory::Entry Directory::find(const std::string& token) const {
  const auto found = by_token_.find(token);
  return found == by_token_.end() ? Entry{} : found->second;
}

std::vector<Directory::Entry> Directory::entries_of(const std::string& aor) const {
  std::vector<Entry> entries;
  for (auto [each, end] = tokens_by_aor_.equal_range(aor); each != end; ++each) {
    entries.push_back(by_token_.at(each->second));
  }
  return entries;
}

std::shared_ptr<Phone> Directory::find_device(const Channel& channel,
                                              const Registration& claimed) const {
  for (const Entry& known : entries_of(claimed.aor)) {
    if (is_same_device(known, channel, claimed)) {
      return known.phone;
    }
  }
  return nullptr;
}

std::shared_ptr<Phone> Directory::admit(Channel channel, const Registration& claimed,
                                        std::shared_ptr<Phone> reauthenticated) {
  if (auto phone = find(channel.arrival())) {
    if (!channel.arrival().sas) {
      phone->channel = std::move(channel);  // The same flow, perhaps with a new agreement.
    }
    return phone;
  }
  const bool keep_old = reauthenticated && find(reauthenticated->channel.arrival());
  auto phone = keep_old ? std::move(reauthenticated) : find_device(channel, claimed);
  if (!phone) {
    phone = std::make_shared<Phone>(std::move(channel));
    phone->listed = true;
    phone->record = state::Slot::fresh(store_, kPhoneRecords);
    return by_channel_[key_of(phone->channel.arrival())] = phone;
  }
  // Only the identity that was proved on the new channel may follow.
  for (auto each = phone->registrations.begin(); each != phone->registrations.end();) {
    if (const Registration& other = *each++; other.private_identity != claimed.private_identity) {
      end(std::string(other.token), "its phone has moved");
    }
  }
  move(phone, std::move(channel), keep_old);
  return phone;
}

void Directory::move(const std::shared_ptr<Phone>& phone, Channel channel, bool keep_old) {
  drop_old_channel(*phone);
  note_former_flow(*phone);
  tally(*phone).subtract(phone->registrations.size());
  phone->old_channel = std::exchange(phone->channel, std::move(channel));
  phone->connection_lost = false;
  tally(*phone).add(phone->registrations.size());
  by_channel_[key_of(phone->channel.arrival())] = phone;
  if (keep_old) {
    keep_old_channel_until(*phone, phone->channel_expires_at - settings_.grace);
  } else {
    drop_old_channel(*phone);
  }
}

Registration& Directory::store(const std::shared_ptr<Phone>& phone, Registration granted) {
  if (find(granted.token).phone != phone) {
    end(granted.token, "a refresh on its former flow has overtaken its move");
  }
  Registration* registration = phone->find(granted.aor, granted.emergency);
  if (registration != nullptr) {
    unindex(*phone, *registration);
    granted.subscription = std::move(registration->subscription);
    *registration = std::move(granted);
  } else {
    if (const auto devices = entries_of(granted.aor); devices.size() >= kMaxDevicesOfIdentity) {
      const auto expiry = [](const Entry& entry) { return entry.registration->expires_at; };
      end(std::string(std::ranges::min(devices, {}, expiry).registration->token),
          "too many devices");
    }
    if (phone->registrations.size() >= kMaxIdentitiesOfDevice) {
      const auto first =
          std::ranges::min_element(phone->registrations, {}, &Registration::expires_at);
      end(std::string(first->token), "too many identities on one flow");
    }
    registration = &phone->registrations.emplace_back(std::move(granted));
  }
  index(phone, *registration);
  expire_at(registration->token, registration->expires_at);
  // A refresh never shortens the life of the SAs (TS 33.203 7.4.2a).
  keep_channel_until(
      *phone, std::max(phone->channel_expires_at, registration->expires_at + settings_.grace));
  phone->save();
  return *registration;
}

void Directory::expire_at(const std::string& token, Instant instant) {
  if (Registration* registration = find(token).registration) {
    registration->expires_at = instant;
    registration->expiry =
        timers_.after(instant - timers_.now(), [this, token] { end(token, "expired"); });
  }
}

void Directory::end(const std::string& token, std::string_view why) {
  const auto [phone, registration] = find(token);
  if (!phone) {
    return;
  }
  const std::string aor = registration->aor;
  const bool early = registration->expires_at > timers_.now();
  log::info("registration of {} ended: {}", aor, why);
  unindex(*phone, *registration);
  phone->registrations.remove_if(
      [ended = registration](const auto& each) { return &each == ended; });
  if (early && phone->registrations.empty()) {
    keep_channel_until(*phone, timers_.now() + settings_.grace);
  }
  phone->save();
  if (phone->find(aor, /*emergency=*/false) == nullptr) {
    listener_.on_registration_end(*phone, aor, why);
  }
}

void Directory::on_message(const Arrival& arrival) {
  if (const auto phone = find(arrival); phone && phone->channel.carries(arrival)) {
    drop_old_channel(*phone);
  }
}

void Directory::on_closed(const transport::Flow& flow) {
  // The registrations stay, so that the core hears 430 and the phone's calls await its return.
  if (const auto phone = find(Arrival{flow})) {
    phone->connection_lost = true;
    listener_.on_connection_lost(*phone);
  }
}

void Directory::on_lost(const security::ipsec::SaSet& sas) {
  const auto found = by_channel_.find(&sas);
  if (found == by_channel_.end()) {
    return;
  }
  const std::shared_ptr<Phone> phone = found->second;
  if (phone->channel.arrival().sas.get() != &sas) {
    return drop_old_channel(*phone);
  }
  while (!phone->registrations.empty()) {
    end(std::string(phone->registrations.front().token), "its SAs are gone");
  }
}

void Directory::index(const std::shared_ptr<Phone>& phone, Registration& registration) {
  by_token_[registration.token] = {phone, &registration};
  tokens_by_aor_.emplace(registration.aor, registration.token);
  tally(*phone).add();
}

void Directory::unindex(const Phone& phone, const Registration& registration) {
  const auto [first, last] = tokens_by_aor_.equal_range(registration.aor);
  tokens_by_aor_.erase(std::find_if(
      first, last, [&](const auto& each) { return each.second == registration.token; }));
  by_token_.erase(registration.token);
  tally(phone).subtract();
}

void Directory::keep_channel_until(Phone& phone, Instant instant) {
  phone.channel_expires_at = instant;
  phone.channel_expiry = timers_.after(instant - timers_.now(), [this, &phone] { forget(phone); });
}

void Directory::keep_old_channel_until(Phone& phone, Instant instant) {
  phone.old_channel_expires_at = instant;
  phone.old_channel_expiry =
      timers_.after(instant - timers_.now(), [this, &phone] { drop_old_channel(phone); });
}

void Directory::drop_old_channel(Phone& phone) {
  if (phone.old_channel) {
    by_channel_.erase(key_of(phone.old_channel->arrival()));
    phone.old_channel.reset();
    phone.old_channel_expiry.cancel();
    phone.save();
  }
}

void Directory::forget(Phone& phone) {
  drop_old_channel(phone);
  const auto last_owner = by_channel_.extract(key_of(phone.channel.arrival()));
  phone.listed = false;
  phone.save();
  listener_.on_phone_gone(phone);
}

}  // namespace limen::alg::registration
