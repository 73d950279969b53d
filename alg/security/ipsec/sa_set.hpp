#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "alg/security/mechanism.hpp"
#include "alg/transport/flow.hpp"
#include "common/address.hpp"
#include "common/result.hpp"
#include "common/secret.hpp"

// What registration needs of ipsec-3gpp (TS 33.203). Everything runs on the signalling thread.
namespace limen::alg::security::ipsec {

// From the core's challenge; 16 bytes each.
struct AkaKeys {
  SecretBytes ck;
  SecretBytes ik;
};

// The four SAs of one authentication (6.3) and their policies. They are in the kernel for as long
// as this object lives, unless they are lost, so whoever may still use them shares it.
class SaSet {
 public:
  virtual ~SaSet() = default;

  // Our entry for Security-Server, without `q`.
  [[nodiscard]] virtual Mechanism server_entry() const = 0;

  // Our protected server port, which Via and Record-Route name.
  [[nodiscard]] virtual Endpoint server() const = 0;

  // From our protected client port to the phone's protected server port: the way of our requests,
  // and over UDP of our responses too (7.1).
  [[nodiscard]] virtual transport::Flow towards_phone(transport::Protocol protocol) const = 0;

  // For SaDatabase::adopt. It holds no key: those stay in the kernel.
  [[nodiscard]] virtual std::string saved() const = 0;
};

// What an unprotected or a protected REGISTER tells about the phone's place.
struct Peer {
  IpAddress local;  // Our address that it reached.
  IpAddress phone;  // From the IP header.
  bool behind_nat = false;
};

class SaDatabase {
 public:
  virtual ~SaDatabase() = default;

  // The phone's ipsec-3gpp entry with the first algorithm pair of our list (7.2). Entries that are
  // malformed, unknown or unfit for the phone's place are skipped. The error says what is allowed.
  [[nodiscard]] virtual Result<Mechanism> choose(std::span<const Mechanism> security_client,
                                                 bool behind_nat) const = 0;

  // Installs a set for a `chosen` entry, and disturbs no set that lives, even one with the same
  // address, ports and SPIs on the phone's side. On a re-authentication over `current`, our server
  // port stays if it can (7.4.0).
  [[nodiscard]] virtual Result<std::shared_ptr<SaSet>> install(const Peer& peer,
                                                               const Mechanism& chosen,
                                                               const AkaKeys& keys,
                                                               const SaSet* current) = 0;

  // Takes over a set that a killed predecessor left in the kernel, with its sequence numbers and
  // replay windows. Null if any of it is gone, or the settings no longer allow it.
  [[nodiscard]] virtual std::shared_ptr<SaSet> adopt(std::string_view saved) = 0;

  // While the returned handle lives, `lost` is given each set that the kernel turns out to have
  // collected. Such a set carries nothing any more.
  using Lost = std::function<void(const SaSet&)>;
  [[nodiscard]] virtual std::shared_ptr<void> on_loss(Lost lost) = 0;

  [[nodiscard]] virtual bool is_protected_port(std::uint16_t port) const = 0;

  // The set that carries a flow on a protected port, or null.
  [[nodiscard]] virtual std::shared_ptr<SaSet> find(const transport::Flow& flow) const = 0;
};

}  // namespace limen::alg::security::ipsec
