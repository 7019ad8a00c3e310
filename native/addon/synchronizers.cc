// Channels and latches. Nothing here blocks: JavaScript tries an operation, and if that would have
// to wait, it makes a watch and tries again when the watch is reported.
#include "addon/exports.h"
#include "addon/handles.h"
#include "sync/channel.h"
#include "sync/latch.h"

namespace bobbin::addon {
namespace {

// As MOST_BYTES in lib/codec/limits.ts.
constexpr size_t kLongestMessage = INT32_MAX;

sync::Channel &channel_in(const Napi::Value &handle) {
  return *static_cast<sync::Channel *>(
      static_cast<bobbin_channel *>(pointer_in(handle, Pointee::channel)));
}

sync::Latch &latch_in(const Napi::Value &handle) {
  return *static_cast<sync::Latch *>(
      static_cast<bobbin_latch *>(pointer_in(handle, Pointee::latch)));
}

// Makes an external that holds the pointer of the C API. It takes over the caller's reference.
Napi::Value handle_of(Napi::Env env, sync::Shared &shared) {
  void *pointer = shared.is_channel
                      ? static_cast<void *>(
                            static_cast<bobbin_channel *>(static_cast<sync::Channel *>(&shared)))
                      : static_cast<bobbin_latch *>(static_cast<sync::Latch *>(&shared));
  const auto external = Napi::External<void>::New(
      env, pointer,
      [](Napi::Env /*env*/, void * /*pointer*/, sync::Shared *held) { held->release(); }, &shared);
  return tagged(external, shared.is_channel ? Pointee::channel : Pointee::latch);
}

// Returns the object with a reference added, or null if it has gone.
sync::Shared *find_shared(const Napi::Value &id) {
  return sync::Shared::find(id.As<Napi::Number>().Int64Value());
}

Napi::Value bytes_of(Napi::Env env, const sync::Message &message) {
  return Napi::Buffer<char>::Copy(env, static_cast<const char *>(message.data), message.length);
}

// (whether it is a channel, its capacity or count): returns its handle, with its id in `serial`.
Napi::Value make_shared(Info info, Registers &registers) {
  const double given = number(info[1]);
  const uint64_t count = given > kMaxSafeInteger
                             ? UINT64_MAX
                             : integer(info.Env(), given, 0, kMaxSafeInteger, "count");
  sync::Shared *made = boolean(info[0]) ? static_cast<sync::Shared *>(new sync::Channel(count))
                                        : new sync::Latch(count);
  registers.serial = static_cast<double>(made->id());
  return handle_of(info.Env(), *made);
}

// (id): adds a reference, called a ticket, that keeps the object alive on its way to another
// thread. That thread takes it over in open_shared().
void issue_ticket(Info info) {
  if (!find_shared(info[0])) misuse(info.Env(), "id");
}

// (id, whether there is a ticket for it): returns a handle, unless the object has gone.
Napi::Value open_shared(Info info) {
  const bool ticket = boolean(info[1]);
  sync::Shared *found = find_shared(info[0]);
  if (!found) return info.Env().Undefined();
  if (ticket) found->release();
  return handle_of(info.Env(), *found);
}

// (id, whether to wait for room): returns the id of a watch that is reported when it is worth
// trying again.
double watch_shared(Info info, WatchTable &watches) {
  const sync::Side side = boolean(info[1]) ? sync::Side::give : sync::Side::take;
  sync::Shared *shared = find_shared(info[0]);
  if (!shared) misuse(info.Env(), "id");
  Watch &watch = watches.make(nullptr);
  watch.shared = shared;
  watch.waiter.watch = &watch;
  watch.waiter.notify = [](sync::Waiter &waiter) {
    Watch &reached = *static_cast<Watch::Waiter &>(waiter).watch;
    reached.notify(reached);
  };
  shared->watch(side, watch.waiter);
  return watch.id;
}

// (latch, by): returns the count that is left.
double count_down(Info info) {
  return static_cast<double>(latch_in(info[0]).count_down(
      integer(info.Env(), number(info[1]), 0, kMaxSafeInteger, "count")));
}

// (channel, bytes, format): returns the status.
double push(Info info) {
  const auto bytes = elements_of<const char>(info[1], napi_uint8_array);
  if (bytes.size() > kLongestMessage) return BOBBIN_LIMIT;
  sync::Message::Held message =
      sync::Message::make({bytes.data(), bytes.size()}, info[2].As<Napi::Number>().Int32Value());
  return message ? channel_in(info[0]).push(std::move(message), 0) : BOBBIN_LIMIT;
}

// (channel, `which` as for Channel::take): returns the bytes, with their format in `flags`, or else
// the status.
Napi::Value pop(Info info, Registers &registers) {
  sync::Message::Held message;
  const core::Status status =
      channel_in(info[0]).take(info[1].As<Napi::Number>().Int32Value(), 0, message);
  if (!message) return Napi::Number::New(info.Env(), status);
  registers.flags = message->format;
  return bytes_of(info.Env(), *message);
}

// (channel, index): returns a copy of the bytes, with their format in `flags`, or else undefined.
Napi::Value peek(Info info, Registers &registers) {
  const int64_t index = integer(info.Env(), number(info[1]), 0, kMaxSafeInteger, "index");
  const sync::Message::Held message = channel_in(info[0]).peek(index);
  if (!message) return info.Env().Undefined();
  registers.flags = message->format;
  return bytes_of(info.Env(), *message);
}

// (channel): takes every message, and returns an array of each one's bytes and then its format.
Napi::Value pop_all(Info info) {
  auto all = Napi::Array::New(info.Env());
  for (uint32_t i = 0; const auto &message : channel_in(info[0]).take_all()) {
    const Napi::HandleScope scope(info.Env());
    all.Set(i++, bytes_of(info.Env(), *message));
    all.Set(i++, message->format);
  }
  return all;
}

double channel_size(Info info) { return static_cast<double>(channel_in(info[0]).size()); }

double channel_capacity(Info info) { return static_cast<double>(channel_in(info[0]).capacity); }

bool channel_closed(Info info) { return channel_in(info[0]).closed(); }

void close_channel(Info info) { channel_in(info[0]).close(); }

}  // namespace

void export_synchronizers(Exports &exports) {
  exports.add<make_shared>("makeShared");
  exports.add<issue_ticket>("issueTicket");
  exports.add<open_shared>("openShared");
  exports.add<watch_shared>("watchShared");
  exports.add<count_down>("countDown");
  exports.add<push>("push");
  exports.add<pop>("pop");
  exports.add<peek>("peek");
  exports.add<pop_all>("popAll");
  exports.add<channel_size>("channelSize");
  exports.add<channel_capacity>("channelCapacity");
  exports.add<channel_closed>("channelClosed");
  exports.add<close_channel>("closeChannel");
}

}  // namespace bobbin::addon
