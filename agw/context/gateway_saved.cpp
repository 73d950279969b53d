// The part of Gateway that a restart needs.

#include <algorithm>
#include <tuple>
#include <unordered_map>

#include "agw/context/gateway.hpp"
#include "agw/context/transport.hpp"
#include "agw/io/port_hash.hpp"
#include "common/log.hpp"

namespace limen::agw::context {

// Each saved port is taken again before any further user of a bundle is given a free pair.
class Gateway::Resumption {
 public:
  Resumption(Gateway& gateway, const std::shared_ptr<void>& leftovers)
      : gateway_(gateway), leftovers_(leftovers) {}

  void run(std::deque<SavedContext> contexts) {
    lenders_.reserve(contexts.size());
    for (; !contexts.empty(); contexts.pop_front()) {
      begin(std::move(contexts.front()));
    }
    for (Unfinished& context : unfinished_) {
      for (const std::size_t index : context.waiting) {
        const SavedTermination& saved = context.saved.terminations[index];
        resume(context, saved, lenders_.at(saved.connection_address));
      }
    }
    for (const Unfinished& context : unfinished_) {
      finish(context);
    }
  }

 private:
  struct Unfinished {
    SavedContext saved;
    Contexts::iterator entry;
    std::vector<std::size_t> waiting;
    std::optional<std::string> problem;
  };

  void begin(SavedContext saved) {
    const auto entry = gateway_.contexts_.try_emplace(saved.id).first;
    entry->second.emergency = saved.emergency;
    entry->second.leftovers = leftovers_;
    entry->second.call_id = saved.call_id;
    Unfinished context{std::move(saved), entry};
    for (std::size_t index = 0; const SavedTermination& termination : context.saved.terminations) {
      if (uses_dtls_srtp(termination.transport) &&
          lenders_.contains(termination.connection_address)) {
        context.waiting.push_back(index);
      } else {
        resume(context, termination, nullptr);
      }
      ++index;
    }
    if (context.problem || !context.waiting.empty()) {
      unfinished_.push_back(std::move(context));
    } else {
      finish(context);
    }
  }

  void resume(Unfinished& context, const SavedTermination& saved, const Termination* lender) {
    const auto& realms = gateway_.environment_.realms;
    const auto realm = std::ranges::find(realms, saved.realm, &io::Realm::name);
    if (realm == realms.end()) {
      context.problem = "its realm is gone";
      return;
    }
    auto& terminations = context.entry->second.terminations;
    const AddCommand command{.termination = {context.saved.id, saved.number},
                             .digest = saved.add_digest,
                             .transport = saved.transport};
    auto termination = std::make_unique<Termination>(gateway_.environment_, context.entry->first,
                                                     command, realm - realms.begin());
    const Termination* const peer = terminations.empty() ? nullptr : terminations[0].get();
    if (const auto resumed = termination->resume(saved, peer, lender); !resumed) {
      context.problem = resumed.error().text;
      return;
    }
    if (uses_dtls_srtp(saved.transport)) {
      lenders_.emplace(saved.connection_address, termination.get());
    }
    const bool was_first = saved.number == context.saved.terminations[0].number;
    terminations.insert(was_first ? terminations.begin() : terminations.end(),
                        std::move(termination));
  }

  void finish(const Unfinished& context) {
    const ContextId& id = context.saved.id;
    gateway_.hear_from(id.alg);
    if (!context.problem) {
      gateway_.figures_.contexts_resumed.add();
      return;
    }
    Loss& loss = gateway_.losses_[id] = {gateway_.environment_.timers.now()};
    for (const SavedTermination& saved : context.saved.terminations) {
      gateway_.notify(loss.notifications.emplace_back(Notification{
          uses_tcp(saved.transport) ? Observed::kConnectionEnded : Observed::kBearerReleased,
          {id, saved.number},
          saved.terms.control.generation,
          "the gateway restarted: " + *context.problem}));
    }
    gateway_.figures_.contexts_lost.add();
    gateway_.environment_.journal.save_loss(id, loss);
    // A retried Add would start the indexes of its key again.
    gateway_.remember_release({id});
    std::ignore = gateway_.release(context.entry, TerminationId::kWildcard);
  }

  Gateway& gateway_;
  const std::shared_ptr<void>& leftovers_;
  // By connection address.
  std::unordered_map<Endpoint, const Termination*, io::PortHash> lenders_;
  std::vector<Unfinished> unfinished_;
};

Gateway::Resumed Gateway::resume(std::deque<SavedContext> saved,
                                 const std::shared_ptr<void>& leftovers) {
  Journal& journal = environment_.journal;
  for (const auto& [when, id] : journal.releases()) {
    released_.remember(id, when);
  }
  losses_ = journal.losses();
  Resumption(*this, leftovers).run(std::move(saved));
  journal.erase_unused_certificates();
  figures_.contexts.set(contexts_.size());
  return {figures_.contexts_resumed.value(), figures_.contexts_lost.value()};
}

std::size_t heap_for(const std::deque<SavedContext>& contexts) {
  constexpr std::size_t kForTermination = 1'600;
  constexpr std::size_t kForDtls = 9'000;
  std::size_t bytes = 0;
  for (const SavedContext& context : contexts) {
    for (const SavedTermination& termination : context.terminations) {
      bytes += uses_dtls(termination.transport) ? kForDtls : kForTermination;
    }
  }
  return bytes;
}

std::vector<Endpoint> bearers_of(const std::deque<SavedContext>& contexts) {
  std::vector<Endpoint> ports;
  for (const SavedContext& context : contexts) {
    for (const SavedTermination& termination : context.terminations) {
      if (uses_dtls(termination.transport)) {
        ports.push_back(termination.connection_address);
      }
    }
  }
  return ports;
}

void Gateway::save(const ContextId& id) {
  Journal& journal = environment_.journal;
  if (!journal.is_open()) {
    return;
  }
  const Context& context = contexts_.at(id);
  SavedContext saved{id, context.emergency, context.call_id};
  for (const auto& termination : context.terminations) {
    saved.terminations.push_back(termination->saved());
  }
  saved.terminations.empty() ? journal.erase(id) : journal.save(saved);
}

// Its own context comes last, since that record makes a retry of the command do nothing.
void Gateway::save(const Termination& changed, const ContextId& id) {
  for (const ContextId& other : changed.bundled_contexts()) {
    save(other);
  }
  save(id);
}

void Gateway::forget_losses(Instant before) {
  std::erase_if(losses_, [&](const auto& loss) {
    if (loss.second.when <= before) {
      environment_.journal.erase_loss(loss.first);
    }
    return loss.second.when <= before;
  });
}

void Gateway::remember_release(const TerminationId& id) {
  const Instant now = environment_.timers.now();
  if (released_.remember(id, now)) {
    environment_.journal.save_release(id, now);
  }
}

}  // namespace limen::agw::context
