#include "agw/context/journal.hpp"

#include <algorithm>
#include <cstring>

#include "common/log.hpp"
#include "common/state/archive.hpp"
#include "common/state/store.hpp"
#include "common/text.hpp"

// The format of the records. A number is never given a second meaning.
namespace limen::state {
namespace {

// As one string of bytes.
void describe_digests(Archive& field, unsigned number, std::vector<agw::context::Digest>& digests) {
  constexpr std::size_t kSize = sizeof(agw::context::Digest);
  std::vector<std::uint8_t> bytes;
  for (const auto& digest : digests) {
    bytes.insert(bytes.end(), digest.begin(), digest.end());
  }
  field(number, bytes);
  field.require(bytes.size() % kSize == 0);
  digests.resize(bytes.size() / kSize);
  for (std::size_t i = 0; field.reading() && i < digests.size(); ++i) {
    std::memcpy(digests[i].data(), &bytes[i * kSize], kSize);
  }
}

}  // namespace

void describe(Archive& field, agw::context::ContextId& id) {
  field(1, id.alg);
  field(2, id.number);
}

void describe(Archive& field, agw::context::TerminationId& id) {
  field(1, id.context);
  field(2, id.number);
}

void describe(Archive& field, agw::pipeline::SourceFilter& filter) {
  field(1, filter.address);
  field(2, filter.prefix_length);
  field(3, filter.port_filtering);
}

void describe(Archive& field, agw::pipeline::TrafficPolicing& policing) {
  field(1, policing.sustainable_data_rate);
  field(2, policing.maximum_burst_size);
}

void describe(Archive& field, agw::pipeline::LocalControl& control) {
  field(1, control.stream_mode);
  field(2, control.latching);
  field(3, control.source_filter);
  field(4, control.policing);
  field(5, control.dscp);
  field(6, control.copy_dscp);
}

void describe(Archive& field, agw::pipeline::RemoteDescriptor& remote) {
  field(1, remote.connection_address);
  field(2, remote.rtcp_address);
  field(3, remote.rtcp_mux);
}

void describe(Archive& field, agw::bundle::Media& media) {
  field(1, media.mid);
  field(2, media.mid_extension_id);
  field(3, media.payload_types);
  field(4, media.ssrcs);
}

void describe(Archive& field, agw::context::RequestedEvents& events) {
  field(1, events.heartbeat);
  field(2, events.media_inactivity);
  field(3, events.tls_failure);
  field(4, events.tcp_failure);
}

void describe(Archive& field, agw::context::SdesKeys::Saved& keys) {
  field(1, keys.local);
  field(2, keys.remotes);
  describe_digests(field, 3, keys.used);
  field(4, keys.former_locals);
}

void describe(Archive& field, agw::context::BearerTerms::Fallback& fallback) {
  field(1, fallback.control.generation);
  field(2, fallback.control.tcp_role);
  field(3, fallback.control.tls_role);
  field(4, fallback.remote_fingerprints);
}

void describe(Archive& field, agw::context::BearerTerms& terms) {
  field(1, terms.control.generation);
  field(2, terms.control.tcp_role);
  field(3, terms.control.tls_role);
  field(4, terms.remote_fingerprints);
  field(5, terms.ice.local_ufrag);
  field(6, terms.ice.local_password);
  field(7, terms.ice.remote_ufrag);
  field(8, terms.fallback);
}

void describe(Archive& field, agw::context::SavedTermination& saved) {
  using agw::context::TransportProtocol;
  std::vector digest{saved.add_digest};
  field(1, saved.number);
  describe_digests(field, 2, digest);
  saved.add_digest = digest.empty() ? agw::context::Digest{} : digest.front();
  field(3, saved.realm);
  field(4, saved.transport);
  field(5, saved.connection_address);
  field(6, saved.sequence);
  field(7, saved.control);
  field(8, saved.events);
  field(9, saved.keys);
  field(10, saved.fingerprint_requested);
  field(11, saved.member);
  field(12, saved.bundled);
  field(13, saved.ipv4);
  field(14, saved.rtcp_handling);
  field(15, saved.certificate);
  field(16, saved.terms);
  field(17, saved.path.remote);
  field(18, saved.path.latching);
  field(19, saved.path.source_filter);
  field.require(saved.transport >= TransportProtocol::kRtpAvp &&
                saved.transport <= TransportProtocol::kTcpTls &&
                saved.member < agw::bundle::kMaxMembers);
}

void describe(Archive& field, agw::context::SavedContext& saved) {
  field(1, saved.id);
  field(2, saved.emergency);
  field(3, saved.call_id);
  field(4, saved.terminations);
  field.require(!saved.terminations.empty() && saved.terminations.size() <= 2);
}

void describe(Archive& field, agw::context::Notification& notification) {
  field(1, notification.event);
  field(2, notification.termination);
  field(3, notification.generation);
  field(4, notification.text);
  field.require(static_cast<std::size_t>(notification.event) < agw::context::kObservedNames.size());
}

void describe(Archive& field, agw::context::Loss& loss) {
  field(1, loss.when);
  field(2, loss.notifications);
  field.require(!loss.notifications.empty());
}

}  // namespace limen::state

namespace limen::agw::context {
namespace {

constexpr std::string_view kInstanceRecord = "instance";
constexpr std::string_view kContextRecords = "context/";
constexpr std::string_view kReleaseRecords = "released/";
constexpr std::string_view kLossRecords = "lost/";
constexpr std::string_view kCertificateRecords = "certificate/";

std::string record_key(std::string_view kind, const ContextId& id) {
  return fmt::format("{}{}/{}", kind, id.number, id.alg);
}

std::string record_key(const TerminationId& released) {
  return record_key(fmt::format("{}{}/", kReleaseRecords, released.number), released.context);
}

std::string record_key(const Fingerprint& certificate) {
  return fmt::format("{}{}", kCertificateRecords, to_hex(certificate.digest));
}

}  // namespace

Journal::Journal(state::Store* store) : store_(store) {
  const auto found = is_open() ? store_->get(kInstanceRecord) : std::nullopt;
  inherited_ = found.has_value();
  instance_id_ = found.value_or(random_token(8));
  if (is_open() && !inherited_) {
    store_->clear();
    store_->put(kInstanceRecord, instance_id_);
  }
}

// The name goes first: without it the next process reads nothing.
void Journal::close() {
  if (is_open()) {
    store_->erase(kInstanceRecord);
    std::exchange(store_, nullptr)->clear();
  }
}

template <typename Record, typename Visit>
void Journal::for_each(std::string_view kind, const Visit& visit) {
  for (const std::string& key : is_open() ? store_->keys(kind) : std::vector<std::string>()) {
    if (Record record; state::decode(store_->get(key).value_or(""), record)) {
      visit(record);
    } else {
      log::error("the saved record {} cannot be read, and is dropped", key);
      store_->erase(key);
    }
  }
}

void Journal::save(const SavedContext& context) {
  if (is_open()) {
    store_->put(record_key(kContextRecords, context.id), state::encode(context));
  }
}

void Journal::erase(const ContextId& id) {
  if (is_open()) {
    store_->erase(record_key(kContextRecords, id));
  }
}

std::deque<SavedContext> Journal::contexts() {
  std::deque<SavedContext> found;
  for_each<SavedContext>(kContextRecords,
                         [&](SavedContext& context) { found.push_back(std::move(context)); });
  return found;
}

void Journal::save_release(const TerminationId& id, Instant when) {
  if (is_open()) {
    store_->put(record_key(id), state::encode(std::pair(when, id)));
  }
}

void Journal::erase_release(const TerminationId& id) {
  if (is_open()) {
    store_->erase(record_key(id));
  }
}

std::vector<std::pair<Instant, TerminationId>> Journal::releases() {
  std::vector<std::pair<Instant, TerminationId>> found;
  for_each<std::pair<Instant, TerminationId>>(
      kReleaseRecords, [&](auto& release) { found.push_back(std::move(release)); });
  std::ranges::sort(found);
  return found;
}

void Journal::save_loss(const ContextId& id, const Loss& loss) {
  if (is_open()) {
    store_->put(record_key(kLossRecords, id), state::encode(loss));
  }
}

void Journal::erase_loss(const ContextId& id) {
  if (is_open()) {
    store_->erase(record_key(kLossRecords, id));
  }
}

std::map<ContextId, Loss> Journal::losses() {
  std::map<ContextId, Loss> found;
  for_each<Loss>(kLossRecords, [&](const Loss& loss) {
    found[loss.notifications[0].termination.context] = loss;
  });
  return found;
}

// The operator's files are read again and again, so several objects may be one certificate.
void Journal::keep(const std::shared_ptr<const certificate::Certificate>& certificate) {
  if (!is_open()) {
    return;
  }
  const std::string key = record_key(certificate->fingerprint());
  const auto [first, last] = certificates_.equal_range(key);
  if (first != last && std::prev(last)->second.lock() == certificate) {
    return;
  }
  const SecretBytes pem = certificate->save();
  if (store_->put(key, {reinterpret_cast<const char*>(pem.reveal().data()), pem.size()})) {
    certificates_.emplace(key, certificate);
  }
}

std::shared_ptr<const certificate::Certificate> Journal::certificate_with(
    const Fingerprint& fingerprint) {
  const std::string key = record_key(fingerprint);
  for (auto [next, last] = certificates_.equal_range(key); next != last; ++next) {
    if (auto known = next->second.lock()) {
      return known;
    }
  }
  const std::string pem = store_->get(key).value_or("");
  const SecretBytes bytes(std::span(reinterpret_cast<const std::uint8_t*>(pem.data()), pem.size()));
  auto restored = certificate::Certificate::restore(bytes).value_or(nullptr);
  certificates_.emplace(key, restored);
  return restored;
}

void Journal::erase_unused_certificates() {
  std::erase_if(certificates_, [](const auto& known) { return known.second.expired(); });
  if (is_open()) {
    for (const std::string& key : store_->keys(kCertificateRecords)) {
      if (!certificates_.contains(key)) {
        store_->erase(key);
      }
    }
  }
}

}  // namespace limen::agw::context
