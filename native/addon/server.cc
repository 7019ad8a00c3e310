#include "addon/server.h"

#include "addon/client.h"

namespace bobbin::addon {

Server::Server(Client &client) : Isolate(client.pool), peer(client.peer), client_(client) {}

void Server::ring() { client_.ring_server(); }

// The owner hears too, since it replaces an isolate that does not stop.
void Server::alert() {
  if (!attached()) return;
  client_.alert();
  client_.shared->alert_owner();
}

// Where the next turn is to go. Nothing fails after this, so no turn that has started is lost.
NumberedTurn &Server::spare() {
  if (free_.empty()) {
    free_.reserve(2 * (turns_.size() + 1));
    const auto number = static_cast<uint32_t>(turns_.size());
    turns_.emplace_back().number = number;
    free_.push_back(number);
  }
  return turns_[free_.back()];
}

NumberedTurn *Server::occupy(bool started) {
  if (!started) return nullptr;
  NumberedTurn &turn = turns_[free_.back()];
  free_.pop_back();
  served = true;
  return &turn;
}

NumberedTurn *Server::exchange(NumberedTurn *done, const plugin::Result &result, uint32_t load,
                               Ask ask) {
  if (done) {
    keep_result(*static_cast<Job *>(done->task), done->span.part, result);
    free_.push_back(done->number);  // the core ends it before it starts the next
  }
  return occupy(Isolate::exchange(done, result.status, load, ask, spare()));
}

NumberedTurn *Server::help(Job &job, bool inside) {
  return occupy(Isolate::help(job, inside, spare()));
}

void Server::fail_all(const plugin::Blob *error) {
  for (NumberedTurn &turn : turns_) {
    if (!turn.task) continue;
    plugin::Blob *copy = error ? plugin::Blob::make(error->bytes()) : nullptr;
    exchange(&turn, {BOBBIN_KERNEL, {.blob = copy}}, 0, Ask::nothing);
  }
}

}  // namespace bobbin::addon
