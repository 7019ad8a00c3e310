#include "sync/channel.h"

#include "c_api/handle.h"

namespace bobbin::sync {
namespace {

void release_message(bobbin_message *given) {
  auto *message = static_cast<Message *>(given);
  // Each holder releases its reads to the last, which frees it.
  if (message->references.fetch_sub(1, core::acq_rel) == 1) ::operator delete(message);
}

Message::Held share(Message &message) {
  message.references.fetch_add(1, core::relaxed);
  return Message::Held(&message);
}

Channel &of(bobbin_channel *channel) { return *static_cast<Channel *>(channel); }

int push(bobbin_channel *channel, const void *data, size_t length, const double *ms) {
  Nanos deadline = 0;
  if (!c_api::read_deadline(ms, deadline) || (!data && length > 0)) return BOBBIN_INVALID_ARGUMENT;
  Message::Held message =
      Message::make({static_cast<const char *>(data), length}, BOBBIN_FORMAT_BUFFER);
  return message ? of(channel).push(std::move(message), deadline) : BOBBIN_LIMIT;
}

int take(bobbin_channel *channel, int which, bobbin_message **message, const double *ms) {
  Nanos deadline = 0;
  if (!message) return BOBBIN_INVALID_ARGUMENT;
  *message = nullptr;
  if (!c_api::read_deadline(ms, deadline)) return BOBBIN_INVALID_ARGUMENT;
  Message::Held taken;
  const Status status = of(channel).take(which, deadline, taken);
  *message = taken.release();
  return status;
}

int clear(bobbin_channel *channel) {
  try {
    of(channel).take_all();
    return BOBBIN_OK;
  } catch (const std::bad_alloc &) {
    return BOBBIN_LIMIT;
  }
}

constexpr bobbin_channel_api kChannelApi{
    .size = sizeof(bobbin_channel_api),
    .push = push,
    .take = take,
    .clear = clear,
    .count = [](bobbin_channel *channel) { return of(channel).size(); },
    .close = [](bobbin_channel *channel) { of(channel).close(); },
    .retain = [](bobbin_channel *channel) { of(channel).retain(); },
    .release = [](bobbin_channel *channel) { of(channel).release(); },
};

}  // namespace

Message::Held Message::make(std::string_view bytes, int32_t format) {
  if (bytes.size() > PTRDIFF_MAX - sizeof(Message)) return nullptr;
  void *memory = ::operator new(sizeof(Message) + bytes.size(), std::nothrow);
  if (!memory) return nullptr;
  char *data = static_cast<char *>(memory) + sizeof(Message);
  bytes.copy(data, bytes.size());
  return Held(new (memory)
                  Message{{sizeof(bobbin_message), data, bytes.size(), format, release_message}});
}

Channel::Channel(uint64_t most) : bobbin_channel{&kChannelApi}, Shared(true), capacity(most) {}

bool Channel::ready(Side side) const {
  return closed_ || (side == Side::take ? !messages_.empty() : messages_.size() < capacity);
}

Status Channel::push(Message::Held message, Nanos deadline) {
  std::unique_lock held(lock_);
  if (const Status failed = await(held, Side::give, deadline)) return failed;
  if (closed_) return BOBBIN_CLOSED;
  try {
    messages_.push_back(std::move(message));
  } catch (const std::bad_alloc &) {
    return BOBBIN_LIMIT;
  }
  wake(Side::take);
  return BOBBIN_OK;
}

Status Channel::take(int which, Nanos deadline, Message::Held &message) {
  std::unique_lock held(lock_);
  if (const Status failed = await(held, Side::take, deadline)) return failed;
  if (messages_.empty()) return BOBBIN_CLOSED;
  if (which == BOBBIN_TAKE_COPY) {
    message = share(*messages_.front());
    return BOBBIN_OK;
  }
  message = std::move(which == BOBBIN_TAKE_LAST ? messages_.back() : messages_.front());
  which == BOBBIN_TAKE_LAST ? messages_.pop_back() : messages_.pop_front();
  wake(Side::give);
  return BOBBIN_OK;
}

Message::Held Channel::peek(uint64_t index) {
  const std::lock_guard guard(lock_);
  return index < messages_.size() ? share(*messages_[index]) : nullptr;
}

std::deque<Message::Held> Channel::take_all() {
  std::deque<Message::Held> all;
  const std::lock_guard guard(lock_);
  all.swap(messages_);
  wake(Side::give);
  return all;
}

uint64_t Channel::size() {
  const std::lock_guard guard(lock_);
  return messages_.size();
}

bool Channel::closed() {
  const std::lock_guard guard(lock_);
  return closed_;
}

void Channel::close() {
  const std::lock_guard guard(lock_);
  closed_ = true;
  wake(Side::take);
  wake(Side::give);
}

}  // namespace bobbin::sync

int bobbin_channel_create(uint64_t capacity, bobbin_channel **channel) {
  if (!channel) return BOBBIN_INVALID_ARGUMENT;
  *channel = nullptr;
  try {
    *channel = new bobbin::sync::Channel(capacity > 0 ? capacity : UINT64_MAX);
    return BOBBIN_OK;
  } catch (const std::bad_alloc &) {
    return BOBBIN_LIMIT;
  }
}
