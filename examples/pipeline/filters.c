/* Filters of square grey images, a row to an index. */
#include <bobbin/kernel.h>
#include <stdlib.h>

/* The first two arguments are images, and the third is their side. */
static int64_t rows(const bobbin_call *call) {
  const int64_t side = (int64_t)call->args[2].number;
  const int fits =
      side > 0 && call->args[0].length == side * side && call->args[1].length == side * side;
  return fits ? side : -1;
}

static int64_t clamp(int64_t at, int64_t side) { return at < 0 ? 0 : at < side ? at : side - 1; }

/* Beyond its edge, the input repeats the edge. */
static int pixel(const bobbin_call *call, int64_t x, int64_t y) {
  const int64_t side = (int64_t)call->args[2].number;
  return ((const uint8_t *)call->args[1].data)[(clamp(y, side) * side) + clamp(x, side)];
}

static int blurred(const bobbin_call *call, int64_t x, int64_t y) {
  int sum = 0;
  for (int i = 0; i < 9; i++) sum += pixel(call, x + (i % 3) - 1, y + (i / 3) - 1);
  return sum / 9;
}

static int slope(const bobbin_call *call, int64_t x, int64_t y) {
  return (abs(pixel(call, x + 1, y) - pixel(call, x - 1, y)) +
          abs(pixel(call, x, y + 1) - pixel(call, x, y - 1))) /
         2;
}

static int filter(bobbin_call *call, int64_t begin, int64_t end,
                  int (*at)(const bobbin_call *, int64_t, int64_t)) {
  uint8_t *out = call->args[0].data;
  const int64_t side = (int64_t)call->args[2].number;
  for (int64_t y = begin; y < end; y++) {
    for (int64_t x = 0; x < side; x++) out[(y * side) + x] = (uint8_t)at(call, x, y);
  }
  return BOBBIN_OK;
}

static int blur(bobbin_call *call, int64_t begin, int64_t end) {
  return filter(call, begin, end, blurred);
}

static int edges(bobbin_call *call, int64_t begin, int64_t end) {
  return filter(call, begin, end, slope);
}

static int mean(bobbin_call *call, int64_t begin, int64_t end) {
  const uint8_t *image = call->args[0].data;
  double sum = 0;
  for (int64_t i = begin; i < end; i++) sum += image[i];
  return bobbin_return_f64(call, sum / (double)(end - begin));
}

static int threshold(bobbin_call *call, int64_t begin, int64_t end) {
  uint8_t *out = call->args[0].data;
  const uint8_t *image = call->args[1].data;
  for (int64_t i = begin; i < end; i++) out[i] = image[i] > call->args[2].number ? 0 : 255;
  return BOBBIN_OK;
}

BOBBIN_PLUGIN(host) {
  static const char images[] = "(out: mut u8[], image: u8[], side: i32) -> void";
  static const bobbin_kernel kernels[] = {
      {.size = sizeof *kernels, .name = "blur", .run = blur, .signature = images, .extent = rows},
      {.size = sizeof *kernels, .name = "edges", .run = edges, .signature = images, .extent = rows},
      {.size = sizeof *kernels, .name = "mean", .run = mean, .signature = "(image: u8[]) -> f64"},
      {.size = sizeof *kernels,
       .name = "threshold",
       .run = threshold,
       .signature = "(out: mut u8[], image: u8[], level: f64) -> void"},
  };
  int status = BOBBIN_OK;
  for (int i = 0; i < 4 && status == BOBBIN_OK; i++) status = host->add(host, &kernels[i]);
  return status;
}
