#pragma once

#include <bobbin/sync.h>

#include <deque>
#include <memory>
#include <string_view>

#include "sync/shared.h"

namespace bobbin::sync {

// Bytes, which follow it in one allocation. A peek shares it with the channel.
struct alignas(std::max_align_t) Message : bobbin_message {
  struct Releaser {
    void operator()(Message *message) const { message->release(message); }
  };
  using Held = std::unique_ptr<Message, Releaser>;

  // Null if memory has run out.
  static Held make(std::string_view bytes, int32_t format);

  core::Atomic<uint32_t> references{1};
};

class Channel final : public bobbin_channel, public Shared {
 public:
  // Throws if memory has run out.
  explicit Channel(uint64_t most);

  // A deadline of 0 does not wait. Each gives BOBBIN_CLOSED once it never could succeed.
  Status push(Message::Held message, Nanos deadline);
  // `which` is BOBBIN_TAKE_FIRST or one of its siblings.
  Status take(int which, Nanos deadline, Message::Held &message);
  // Shares the message that has `index` before it. Null if there is none.
  Message::Held peek(uint64_t index);
  std::deque<Message::Held> take_all();
  uint64_t size();
  bool closed();
  void close();

  const uint64_t capacity;

 private:
  bool ready(Side side) const override;

  std::deque<Message::Held> messages_;
  bool closed_ = false;
};

}  // namespace bobbin::sync
