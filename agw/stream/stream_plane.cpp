#include "agw/stream/stream_plane.hpp"

#include <algorithm>
#include <cerrno>
#include <deque>
#include <mutex>
#include <numeric>
#include <random>
#include <unordered_map>

#include "agw/stream/relay.hpp"
#include "common/log.hpp"
#include "common/socket.hpp"

namespace limen::agw::stream {
namespace {

constexpr std::size_t kBindAttempts = 256;

struct Entry {
  std::shared_ptr<Record> record;
  std::size_t relay = 0;
  std::optional<Handle> peer;
  std::uint32_t generation = 0;
  std::optional<Endpoint> remote;
  std::shared_ptr<const UniqueFd> listener;

  // Frees the port at once, though the relay still has the descriptor.
  void stop_listening() {
    if (listener) {
      shutdown(std::exchange(listener, nullptr)->get(), SHUT_RD);
    }
  }

  // One that dials does without a listener, which saves a quarter of a stream's descriptors.
  Order order(const Configuration& configuration) {
    generation = configuration.generation;
    remote = configuration.remote;
    if (configuration.tcp_role == Role::kEstablish) {
      stop_listening();
    } else if (!listener) {
      if (auto opened = listen_on(record->local)) {
        listener = std::make_shared<const UniqueFd>(std::move(*opened));
      }
    }
    return {configuration, listener};
  }
};

// In random order, so that a port is hard to guess. A freed one joins the end.
std::deque<std::uint16_t> shuffled(const config::PortRange& range) {
  std::deque<std::uint16_t> ports(range.last - range.first + 1);
  std::iota(ports.begin(), ports.end(), range.first);
  std::random_device seed;
  std::shuffle(ports.begin(), ports.end(), std::mt19937_64(std::uint64_t{seed()} << 32 | seed()));
  return ports;
}

}  // namespace

struct StreamPlane::Parts {
  Settings settings;
  DialPolicy dial_policy;
  std::vector<std::deque<std::uint16_t>> free_ports;  // By address.
  std::unordered_map<Handle, Entry> entries;
  std::uint64_t last_handle = 0;
  Tally terminations;
  std::mutex mutex;
  std::vector<Failure> failures;  // Under the mutex.
  std::vector<std::size_t> load;  // Terminations, by relay.
  std::vector<std::unique_ptr<Relay>> relays;

  [[nodiscard]] const io::AddressPlan& plan() const { return dial_policy.plan(); }
  [[nodiscard]] std::uint16_t choose_address(const Reservation& reservation) const;
  [[nodiscard]] Result<Entry, AddError> open(const Reservation& reservation);
};

// Of the preferred IP version, or else that of the realm's first address; then the emptiest.
std::uint16_t StreamPlane::Parts::choose_address(const Reservation& reservation) const {
  std::vector<std::uint16_t> addresses;
  for (std::size_t address = 0; address < free_ports.size(); ++address) {
    if (plan()[address].realm == reservation.realm) {
      addresses.push_back(static_cast<std::uint16_t>(address));
    }
  }
  const bool v4 = reservation.preferred_ip_version == pipeline::IpVersion::kAny
                      ? plan()[addresses.front()].ip.is_v4()
                      : reservation.preferred_ip_version == pipeline::IpVersion::kV4;
  return std::ranges::max(addresses, {}, [&](std::uint16_t address) {
    return std::pair(plan()[address].ip.is_v4() == v4, free_ports[address].size());
  });
}

// A port that another socket holds is passed over.
Result<Entry, AddError> StreamPlane::Parts::open(const Reservation& reservation) {
  const std::uint16_t address = choose_address(reservation);
  std::deque<std::uint16_t>& ports = free_ports[address];
  for (std::size_t left = std::min(ports.size(), kBindAttempts); left > 0; --left) {
    const Endpoint local{plan()[address].ip, ports.front()};
    ports.pop_front();
    auto listener = listen_on(local);
    if (listener) {
      auto record = std::make_shared<Record>();
      record->handle = Handle{++last_handle};
      record->address = address;
      record->local = local;
      record->certificate = reservation.certificate;
      return Entry{.record = record,
                   .listener = std::make_shared<const UniqueFd>(std::move(*listener))};
    }
    ports.push_back(local.port);
    if (listener.error() != EADDRINUSE) {
      log::error("cannot listen on {}: {}", local.text(), error_text(listener.error()));
      return tl::unexpected(AddError::kCannotOpen);
    }
  }
  return tl::unexpected(AddError::kNoPorts);
}

StreamPlane::StreamPlane(const Settings& settings, std::vector<io::Realm> realms,
                         std::vector<Endpoint> control_ports)
    : parts_(new Parts{settings, {std::move(realms), std::move(control_ports)}}) {
  raise_descriptor_limit();
  for (const io::LocalAddress& address : parts_->plan().addresses()) {
    parts_->free_ports.push_back(shuffled(address.ports));
  }
  const auto report = [parts = parts_.get()](const Failure& failure) {
    const std::lock_guard lock(parts->mutex);
    parts->failures.push_back(failure);
  };
  parts_->load.resize(settings.threads);
  while (parts_->relays.size() < settings.threads) {
    parts_->relays.push_back(
        std::make_unique<Relay>(parts_->settings, parts_->dial_policy, report));
  }
}

StreamPlane::~StreamPlane() = default;

Result<Handle, AddError> StreamPlane::add(const Reservation& reservation,
                                          const Configuration& configuration,
                                          std::optional<Handle> peer) {
  Entry* const other = peer ? &parts_->entries.at(*peer) : nullptr;
  if (other != nullptr && other->peer) {
    return tl::unexpected(AddError::kContextFull);
  }
  auto opened = parts_->open(reservation);
  if (!opened) {
    return tl::unexpected(opened.error());
  }
  const Handle handle = opened->record->handle;
  Entry& entry = parts_->entries[handle] = std::move(*opened);
  entry.peer = peer;
  entry.relay = std::ranges::min_element(parts_->load) - parts_->load.begin();
  if (other != nullptr) {
    other->peer = handle;
    entry.relay = other->relay;
  }
  ++parts_->load[entry.relay];
  parts_->terminations.add();
  parts_->relays[entry.relay]->add(entry.record, entry.order(configuration), peer);
  return handle;
}

void StreamPlane::modify(Handle termination, const Configuration& configuration) {
  Entry& entry = parts_->entries.at(termination);
  if (configuration.generation < entry.generation) {  // Its number may be used again.
    const std::lock_guard lock(parts_->mutex);
    std::erase_if(parts_->failures,
                  [&](const Failure& failure) { return failure.termination == termination; });
  }
  parts_->relays[entry.relay]->modify(termination, entry.order(configuration));
}

TerminationStatus StreamPlane::remove(Handle termination) {
  const TerminationStatus last = status(termination);
  Entry entry = parts_->entries.extract(termination).mapped();
  if (entry.peer) {
    parts_->entries.at(*entry.peer).peer.reset();
  }
  parts_->relays[entry.relay]->remove(termination);
  entry.stop_listening();
  parts_->free_ports[entry.record->address].push_back(entry.record->local.port);
  --parts_->load[entry.relay];
  parts_->terminations.subtract();
  return last;
}

std::vector<Failure> StreamPlane::take_failures() {
  std::vector<Failure> failures;
  {
    const std::lock_guard lock(parts_->mutex);
    failures.swap(parts_->failures);
  }
  std::erase_if(failures, [this](const Failure& failure) {
    const auto entry = parts_->entries.find(failure.termination);
    return entry == parts_->entries.end() || entry->second.generation != failure.generation;
  });
  return failures;
}

Endpoint StreamPlane::connection_address(Handle termination) const {
  const Record& record = *parts_->entries.at(termination).record;
  return {parts_->plan()[record.address].advertised, record.local.port};
}

TerminationStatus StreamPlane::status(Handle termination) const {
  const Entry& entry = parts_->entries.at(termination);
  Record::Bearer bearer = entry.record->bearer();
  if (bearer.generation != entry.generation) {
    bearer = {};
  }
  return {bearer.state, bearer.peer ? bearer.peer : entry.remote,
          entry.record->octets_received.value(), entry.record->octets_sent.value()};
}

std::size_t StreamPlane::free_ports(std::size_t realm) const {
  std::size_t count = 0;
  for (std::size_t address = 0; address < parts_->free_ports.size(); ++address) {
    count += parts_->plan()[address].realm == realm ? parts_->free_ports[address].size() : 0;
  }
  return count;
}

Instant StreamPlane::last_activity(Handle termination) const {
  const Record& record = *parts_->entries.at(termination).record;
  return record.bearer().state == BearerState::kEstablished
             ? Clock::now()
             : record.last_arrival.load(std::memory_order_relaxed);
}

void StreamPlane::collect(Metrics& metrics) const {
  const auto total = [this](const auto& figure) {
    std::uint64_t sum = 0;
    for (const auto& relay : parts_->relays) {
      sum += std::invoke(figure, relay->figures()).value();
    }
    return sum;
  };
  metrics.gauge("limen_agw_stream_terminations", "TCP and TCP/TLS terminations",
                parts_->terminations.value());
  metrics.gauge("limen_agw_stream_connections", "Open TCP connections", total(&Figures::pending),
                {{"state", "pending"}});
  metrics.gauge("limen_agw_stream_connections", "Open TCP connections",
                total(&Figures::connections), {{"state", "admitted"}});
  metrics.counter("limen_agw_stream_connections_admitted_total",
                  "Connections that became their termination's", total(&Figures::established));
  metrics.counter("limen_agw_stream_relayed_bytes_total", "Payload relayed",
                  total(&Figures::octets));
  for (std::size_t i = 0; i < kRefusalNames.size(); ++i) {
    metrics.counter("limen_agw_stream_connections_refused_total",
                    "Connections closed before they were admitted",
                    total([i](const Figures& of) -> const Tally& { return of.refusals[i]; }),
                    {{"reason", kRefusalNames[i]}});
  }
  for (std::size_t i = 0; i < kFailureNames.size(); ++i) {
    metrics.counter("limen_agw_stream_failures_total", "Streams that failed or ended",
                    total([i](const Figures& of) -> const Tally& { return of.failures[i]; }),
                    {{"cause", kFailureNames[i]}});
  }
}

}  // namespace limen::agw::stream
