/* Channels and latches, which any threads of a process may share. pool.h includes this.
 *
 * Each carries the table of its own functions, so a kernel that is given one, by a parameter of the
 * type `channel` or `latch`, links against nothing. Only the two that create need the library.
 *
 * A function that blocks does not help, and keeps its task's slot. In a task that is asked to stop
 * it gives BOBBIN_CANCELLED. Times are milliseconds. */
#ifndef BOBBIN_SYNC_H
#define BOBBIN_SYNC_H

#include <bobbin/kernel.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The format of a message. */
enum {
  BOBBIN_FORMAT_BUFFER, /* bytes: what C has pushed, or a Buffer */
  BOBBIN_FORMAT_BYTES,  /* bytes: a Uint8Array */
  BOBBIN_FORMAT_ENCODED /* any other JavaScript value, which only JavaScript can read */
};

typedef struct bobbin_message {
  size_t size;
  const void *data; /* aligned for any type */
  size_t length;
  int32_t format;
  void (*release)(struct bobbin_message *message);
} bobbin_message;

typedef struct bobbin_channel {
  const struct bobbin_channel_api *api;
} bobbin_channel;

typedef struct bobbin_latch {
  const struct bobbin_latch_api *api;
} bobbin_latch;

enum { BOBBIN_TAKE_FIRST, BOBBIN_TAKE_LAST, BOBBIN_TAKE_COPY };

/* The other side of the functions below. Call those instead. A NULL `ms` means no limit. */
struct bobbin_channel_api {
  size_t size;
  int (*push)(bobbin_channel *channel, const void *data, size_t length, const double *ms);
  int (*take)(bobbin_channel *channel, int which, bobbin_message **message, const double *ms);
  int (*clear)(bobbin_channel *channel);
  uint64_t (*count)(bobbin_channel *channel);
  void (*close)(bobbin_channel *channel);
  void (*retain)(bobbin_channel *channel);
  void (*release)(bobbin_channel *channel);
};

struct bobbin_latch_api {
  size_t size;
  uint64_t (*count_down)(bobbin_latch *latch, uint64_t by);
  int (*wait)(bobbin_latch *latch, const double *ms);
  void (*retain)(bobbin_latch *latch);
  void (*release)(bobbin_latch *latch);
};

#define BOBBIN_CALL_(object, call) ((object) ? (object)->api->call : (int)BOBBIN_INVALID_ARGUMENT)

/* A queue of at most `capacity` messages, or of any number if that is 0. */
int bobbin_channel_create(uint64_t capacity, bobbin_channel **channel);

/* Copies the bytes in, blocking while the channel is full. Gives BOBBIN_CLOSED once it is closed.
 */
static inline int bobbin_channel_push(bobbin_channel *channel, const void *data, size_t length) {
  return BOBBIN_CALL_(channel, push(channel, data, length, NULL));
}

/* The same, or BOBBIN_TIMEOUT. 0 only tries. */
static inline int bobbin_channel_push_for(bobbin_channel *channel, const void *data, size_t length,
                                          double ms) {
  return BOBBIN_CALL_(channel, push(channel, data, length, &ms));
}

/* Takes the oldest message, blocking while there is none. Gives BOBBIN_CLOSED once the channel is
 * closed and empty. The caller releases the message. */
static inline int bobbin_channel_pop(bobbin_channel *channel, bobbin_message **message) {
  return BOBBIN_CALL_(channel, take(channel, BOBBIN_TAKE_FIRST, message, NULL));
}

/* The same, or BOBBIN_TIMEOUT. 0 only tries. */
static inline int bobbin_channel_pop_for(bobbin_channel *channel, bobbin_message **message,
                                         double ms) {
  return BOBBIN_CALL_(channel, take(channel, BOBBIN_TAKE_FIRST, message, &ms));
}

/* Takes the newest message, or gives BOBBIN_TIMEOUT at once. */
static inline int bobbin_channel_try_pop_last(bobbin_channel *channel, bobbin_message **message) {
  const double ms = 0;
  return BOBBIN_CALL_(channel, take(channel, BOBBIN_TAKE_LAST, message, &ms));
}

/* Gives the oldest message and leaves it there, or BOBBIN_TIMEOUT at once. The caller releases it.
 */
static inline int bobbin_channel_peek(bobbin_channel *channel, bobbin_message **message) {
  const double ms = 0;
  return BOBBIN_CALL_(channel, take(channel, BOBBIN_TAKE_COPY, message, &ms));
}

static inline void bobbin_message_release(bobbin_message *message) {
  if (message) message->release(message);
}

static inline int bobbin_channel_clear(bobbin_channel *channel) {
  return BOBBIN_CALL_(channel, clear(channel));
}

static inline uint64_t bobbin_channel_size(bobbin_channel *channel) {
  return channel ? channel->api->count(channel) : 0;
}

/* Refuses pushes from now on, and wakes every waiter. What is in it can still be taken. */
static inline void bobbin_channel_close(bobbin_channel *channel) {
  if (channel) channel->api->close(channel);
}

/* It is freed with its last reference. Creating one gives the first; a kernel only borrows one. */
static inline void bobbin_channel_retain(bobbin_channel *channel) {
  if (channel) channel->api->retain(channel);
}

static inline void bobbin_channel_release(bobbin_channel *channel) {
  if (channel) channel->api->release(channel);
}

/* A count that threads wait on until it has reached zero. */
int bobbin_latch_create(uint64_t count, bobbin_latch **latch);

/* Returns what is left. The count stops at zero, and a `by` of 0 only reads it. */
static inline uint64_t bobbin_latch_count_down(bobbin_latch *latch, uint64_t by) {
  return latch ? latch->api->count_down(latch, by) : 0;
}

static inline int bobbin_latch_wait(bobbin_latch *latch) {
  return BOBBIN_CALL_(latch, wait(latch, NULL));
}

/* The same, or BOBBIN_TIMEOUT. */
static inline int bobbin_latch_wait_for(bobbin_latch *latch, double ms) {
  return BOBBIN_CALL_(latch, wait(latch, &ms));
}

static inline void bobbin_latch_retain(bobbin_latch *latch) {
  if (latch) latch->api->retain(latch);
}

static inline void bobbin_latch_release(bobbin_latch *latch) {
  if (latch) latch->api->release(latch);
}

#undef BOBBIN_CALL_

#ifdef __cplusplus
}
#endif

#endif
