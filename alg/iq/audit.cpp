// What a Gateway does about a break in Iq: it waits for the gateway, and then compares notes.

#include <algorithm>

#include "alg/iq/context.hpp"
#include "alg/iq/gateway.hpp"
#include "common/log.hpp"

namespace limen::alg::iq {
namespace {

constexpr Duration kAuditDelay = std::chrono::seconds(1);

}  // namespace

// A gateway that is gone cannot be told from one that is cut off and still carries its calls. So an
// emergency call is left to its parties for far longer.
void Gateway::give_up(bool on_emergencies) {
  if (!on_emergencies) {
    giving_up_ =
        timers_.after((kEmergencyPatience - 1) * options_.patience, [this] { give_up(true); });
  }
  if (!contexts_.empty()) {
    log::error("gateway {} has not come back within {}iq.gateway_timeout; ending its {} calls",
               name_, on_emergencies ? fmt::format("{} times ", kEmergencyPatience) : "",
               on_emergencies ? "emergency" : "ordinary");
  }
  for (const std::uint64_t id : context_ids()) {
    if (Context* context = find(id);
        context != nullptr && (on_emergencies || !context->emergency())) {
      context->report(Context::Trouble::kGatewayLost, "the media gateway is gone");
    }
  }
}

void Gateway::audit_soon() {
  next_audit_ = timers_.after(kAuditDelay, [this] { audit(); });
}

void Gateway::audit() {
  for (const auto& [context, call_id] : std::exchange(unreleased_, {})) {
    release(context, call_id);
  }
  // One that is still being reserved may or may not be in the answer.
  auto expected = context_ids();
  std::erase_if(expected, [this](std::uint64_t id) { return !find(id)->reserved(); });
  link_->audit([this, serial = ++audit_serial_, expected = std::move(expected)](auto held) {
    if (serial != audit_serial_) {
      return;  // Iq has broken again since.
    }
    if (held) {
      return agree(expected, std::move(*held));
    }
    log::warning("gateway {} cannot be audited yet: {}", name_, held.error().text);
    audit_soon();
  });
}

void Gateway::agree(const std::vector<std::uint64_t>& expected, std::vector<std::uint64_t> held) {
  std::ranges::sort(held);
  std::size_t released = 0;
  for (const std::uint64_t id : held) {
    if (!std::ranges::binary_search(expected, id) && release_if_orphan(id)) {
      ++released;
    }
  }
  std::size_t lost = 0;
  for (const std::uint64_t id : expected) {
    Context* const context = find(id);  // A report may end any number of them.
    if (context == nullptr) {
      continue;
    }
    if (std::ranges::binary_search(held, id)) {
      context->reconcile();
    } else {
      ++lost;
      context->report_lost();
    }
  }
  audits_.add();
  if (!expected.empty() || !held.empty()) {
    log::info("gateway {} audited: it held {} contexts, {} of them orphans, and had lost {}", name_,
              held.size(), released, lost);
  }
}

bool Gateway::release_if_orphan(std::uint64_t id) {
  if (holds(id) || (options_.held_elsewhere && options_.held_elsewhere(id))) {
    return false;
  }
  orphans_.add();
  release(id, "unknown");
  return true;
}

}  // namespace limen::alg::iq
