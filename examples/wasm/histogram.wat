;; Counts the bytes of a range, in a memory that every thread shares.
(module
  (import "env" "memory" (memory 1 65536 shared))

  ;; A stack in memory that grows downwards, as Clang and Rust keep one. Each instance has its own
  ;; pointer, but all start alike, so the host must give each a place of its own.
  (global $sp (export "__stack_pointer") (mut i32) (i32.const 0))

  ;; Adds the counts of the bytes in [at, end) to the 256 32-bit totals at $totals.
  (func (export "count") (param $totals i32) (param $at i32) (param $end i32)
    (local $counts i32) (local $cell i32) (local $offset i32)

    ;; Counting on the stack takes 256 atomic additions for the range, not one for each byte.
    (local.set $counts (i32.sub (global.get $sp) (i32.const 1024)))
    (memory.fill (local.get $counts) (i32.const 0) (i32.const 1024))

    (block $counted
      (loop $bytes
        (br_if $counted (i32.ge_u (local.get $at) (local.get $end)))
        (local.set $cell
          (i32.add (local.get $counts) (i32.shl (i32.load8_u (local.get $at)) (i32.const 2))))
        (i32.store (local.get $cell) (i32.add (i32.load (local.get $cell)) (i32.const 1)))
        (local.set $at (i32.add (local.get $at) (i32.const 1)))
        (br $bytes)))

    (loop $cells
      (drop
        (i32.atomic.rmw.add
          (i32.add (local.get $totals) (local.get $offset))
          (i32.load (i32.add (local.get $counts) (local.get $offset)))))
      (local.set $offset (i32.add (local.get $offset) (i32.const 4)))
      (br_if $cells (i32.lt_u (local.get $offset) (i32.const 1024))))))
