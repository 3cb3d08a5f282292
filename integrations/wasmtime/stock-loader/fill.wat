(module
  (memory 1)
  (memory $wide i64 1)

  ;; Stores 0, 1, 2 and so on in $n words from $at on, and returns their sum.
  (func (export "fill32") (param $at i32) (param $n i32) (result i32) (local $i i32) (local $sum i32)
    (loop $next
      (i32.store (i32.add (local.get $at) (i32.shl (local.get $i) (i32.const 2))) (local.get $i))
      (local.set $sum (i32.add (local.get $sum) (local.get $i)))
      (local.set $i (i32.add (local.get $i) (i32.const 1)))
      (br_if $next (i32.lt_u (local.get $i) (local.get $n))))
    (local.get $sum))

  (func (export "last32") (result i32) (i32.load (i32.const 65532)))

  ;; The same in a 64-bit memory, with a pointer that moves.
  (func (export "fill64") (param $at i32) (param $n i32) (result i32)
    (local $word i64) (local $i i32) (local $sum i32)
    (local.set $word (i64.extend_i32_u (local.get $at)))
    (loop $next
      (i32.store $wide (local.get $word) (local.get $i))
      (local.set $word (i64.add (local.get $word) (i64.const 4)))
      (local.set $sum (i32.add (local.get $sum) (local.get $i)))
      (br_if $next (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (local.get $n))))
    (local.get $sum))

  (func (export "last64") (result i32) (i32.load $wide (i64.const 65532))))
