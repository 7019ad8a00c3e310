/* Finds the words that are fewest edits away from a query. */
#include <bobbin/kernel.h>

enum { LONGEST = 64, KEEP = 64 };

static int least(int a, int b) { return a < b ? a : b; }

/* An edit inserts, deletes or changes a letter, or swaps two neighbours. */
static int distance(const uint8_t *word, int length, const uint8_t *query, int query_length) {
  int rows[3][LONGEST + 1];
  int *older = rows[0];
  int *old = rows[1];
  int *row = rows[2];
  for (int j = 0; j <= query_length; j++) row[j] = j;
  for (int i = 1; i <= length; i++) {
    int *spare = older;
    older = old;
    old = row;
    row = spare;
    row[0] = i;
    for (int j = 1; j <= query_length; j++) {
      int best = least(old[j - 1] + (word[i - 1] != query[j - 1]), least(old[j], row[j - 1]) + 1);
      if (i > 1 && j > 1 && word[i - 1] == query[j - 2] && word[i - 2] == query[j - 1]) {
        best = least(best, older[j - 2] + 1);
      }
      row[j] = best;
    }
  }
  return row[query_length];
}

/* Word i is letters[starts[i]] up to letters[starts[i + 1]]. Returns the first KEEP of the words in
 * [begin, end) that tie for the fewest edits, each as edits << 24 | i. */
static int nearest(bobbin_call *call, int64_t begin, int64_t end) {
  const uint8_t *letters = call->args[0].data;
  const uint32_t *starts = call->args[1].data;
  const bobbin_arg *query = &call->args[2];
  uint32_t best[KEEP];
  int found = 0;
  int fewest = 255;
  for (int64_t i = begin; i < end; i++) {
    if (starts[i] > starts[i + 1] || starts[i + 1] > call->args[0].length) {
      return bobbin_fail(call, "a word lies outside the letters");
    }
    const int length = (int)(starts[i + 1] - starts[i]);
    const int edits = distance(letters + starts[i], length, query->data, (int)query->length);
    if (edits < fewest) {
      fewest = edits;
      found = 0;
    }
    if (edits == fewest && found < KEEP) best[found++] = (uint32_t)edits << 24 | (uint32_t)i;
  }
  return bobbin_return_array(call, best, found);
}

/* The indices are those of the words, not of either array. */
static int64_t word_count(const bobbin_call *call) {
  const int64_t words = call->args[1].length - 1;
  return call->args[2].length <= LONGEST && words <= 1 << 24 ? words : -1;
}

BOBBIN_PLUGIN(host) {
  static const bobbin_kernel kernel = {
      .size = sizeof kernel,
      .name = "nearest",
      .run = nearest,
      .signature = "(letters: u8[], starts: u32[], query: string) -> u32[]",
      .extent = word_count};
  return host->add(host, &kernel);
}
