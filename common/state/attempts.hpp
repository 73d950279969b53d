#pragma once

#include <functional>

#include "common/result.hpp"

// A guard against a state that kills every start. A program without its old calls is better than
// one that never comes up.
namespace limen::state {

class Store;

// Fails if so many starts in a row have died in `attempt` that the state must be given up.
[[nodiscard]] Result<void> check_attempts(const Store& store);

// Runs `resume`. The store has the attempt on record until that returns.
void attempt(Store& store, const std::function<void()>& resume);

// Runs a step that comes before attempt(). A death in it counts alike; its success clears nothing.
void prepare_attempt(Store& store, const std::function<void()>& step);

}  // namespace limen::state
