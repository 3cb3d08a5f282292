(module
  (memory 1)

  ;; Stores 0, 1, 2 and so on in $n words from $at on, and returns their sum.
  (func (export "fill") (param $at i32) (param $n i32) (result i32) (local $i i32) (local $sum i32)
    (loop $next
      (i32.store (i32.add (local.get $at) (i32.shl (local.get $i) (i32.const 2))) (local.get $i))
      (local.set $sum (i32.add (local.get $sum) (local.get $i)))
      (local.set $i (i32.add (local.get $i) (i32.const 1)))
      (br_if $next (i32.lt_u (local.get $i) (local.get $n))))
    (local.get $sum))

  (func (export "last") (result i32) (i32.load (i32.const 65532))))
