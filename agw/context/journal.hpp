#pragma once

#include <deque>
#include <map>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "agw/context/saved.hpp"

namespace limen::state {
class Store;
}

namespace limen::agw::context {

// The gateway's records in `state_dir`. Each command writes them before it is answered.
class Journal {
 public:
  // Without a store it keeps nothing.
  explicit Journal(state::Store* store = nullptr);

  [[nodiscard]] bool is_open() const { return store_ != nullptr; }
  // Erases every record, and keeps no more.
  void close();

  // That of the process before, if it left its state.
  [[nodiscard]] const std::string& instance_id() const { return instance_id_; }
  [[nodiscard]] bool is_inherited() const { return inherited_; }

  void save(const SavedContext& context);
  void erase(const ContextId& id);
  [[nodiscard]] std::deque<SavedContext> contexts();

  void save_release(const TerminationId& id, Instant when);
  void erase_release(const TerminationId& id);
  // The oldest first.
  [[nodiscard]] std::vector<std::pair<Instant, TerminationId>> releases();

  void save_loss(const ContextId& id, const Loss& loss);
  void erase_loss(const ContextId& id);
  [[nodiscard]] std::map<ContextId, Loss> losses();

  // A certificate is kept once, for as long as anything else holds it.
  void keep(const std::shared_ptr<const certificate::Certificate>& certificate);
  // Null if it is not there.
  [[nodiscard]] std::shared_ptr<const certificate::Certificate> certificate_with(
      const Fingerprint& fingerprint);
  void erase_unused_certificates();

 private:
  template <typename Record, typename Visit>
  void for_each(std::string_view kind, const Visit& visit);

  state::Store* store_;
  std::string instance_id_;
  bool inherited_ = false;
  std::multimap<std::string, std::weak_ptr<const certificate::Certificate>> certificates_;
};

}  // namespace limen::agw::context
