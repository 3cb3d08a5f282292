;; Arrays and structs in the GC heap, as a compiler for a language like Java would use them: each
;; reference may be null, and each loop reads `array.len` in its condition.
(module
  (type $bytes (array (mut i8)))
  (type $ints (array (mut i32)))
  (type $doubles (array (mut f64)))
  (type $matrix (array (mut (ref null $doubles))))
  (type $particle (struct (field $x (mut f64)) (field $y (mut f64)) (field $dx f64) (field $dy f64)))
  (type $particles (array (mut (ref null $particle))))
  (type $node (struct (field $key i32)
    (field $left (mut (ref null $node))) (field $right (mut (ref null $node)))))

  (import "wasi_snapshot_preview1" "fd_write" (func $fd_write (param i32 i32 i32 i32) (result i32)))
  ;; Only for output: one buffer of 17 bytes at 16.
  (memory (export "memory") 1)
  (data (i32.const 0) "\10\00\00\00\11\00\00\00")
  (data (i32.const 32) "\n0123456789abcdef")
  (global $seed (mut i32) (i32.const 1))

  (func $print (param $value i64) (local $at i32)
    (loop $digit
      (local.set $value (i64.rotl (local.get $value) (i64.const 4)))
      (i32.store8 offset=16 (local.get $at)
        (i32.load8_u offset=33 (i32.and (i32.wrap_i64 (local.get $value)) (i32.const 15))))
      (local.set $at (i32.add (local.get $at) (i32.const 1)))
      (br_if $digit (i32.lt_u (local.get $at) (i32.const 16))))
    (drop (call $fd_write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8))))

  ;; A number below 65536.
  (func $random (result i32)
    (global.set $seed (i32.add (i32.mul (global.get $seed) (i32.const 1664525)) (i32.const 1013904223)))
    (i32.shr_u (global.get $seed) (i32.const 16)))

  (func $fraction (result f64)
    (f64.div (f64.convert_i32_u (call $random)) (f64.const 65536)))

  (func $random_text (param $length i32) (result (ref null $bytes))
    (local $text (ref null $bytes)) (local $i i32)
    (local.set $text (array.new_default $bytes (local.get $length)))
    (local.set $i (i32.const 0))
    (block $end_i
      (loop $each_i
        (br_if $end_i (i32.ge_u (local.get $i) (array.len (local.get $text))))
        (array.set $bytes (local.get $text) (local.get $i) (call $random))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $each_i)))
    (local.get $text))

  ;; The index into `$counts` is loaded, so its check has to stay.
  (func $count (param $text (ref null $bytes)) (param $counts (ref null $ints))
    (local $i i32) (local $byte i32)
    (local.set $i (i32.const 0))
    (block $end_i
      (loop $each_i
        (br_if $end_i (i32.ge_u (local.get $i) (array.len (local.get $text))))
        (local.set $byte (array.get_u $bytes (local.get $text) (local.get $i)))
        (array.set $ints (local.get $counts) (local.get $byte)
          (i32.add (array.get $ints (local.get $counts) (local.get $byte)) (i32.const 1)))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $each_i))))

  (func $prefix_sums (param $values (ref null $ints)) (local $i i32)
    (local.set $i (i32.const 1))
    (block $end_i
      (loop $each_i
        (br_if $end_i (i32.ge_u (local.get $i) (array.len (local.get $values))))
        (array.set $ints (local.get $values) (local.get $i)
          (i32.add
            (array.get $ints (local.get $values) (local.get $i))
            (array.get $ints (local.get $values) (i32.sub (local.get $i) (i32.const 1)))))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $each_i))))

  (func $hash (param $values (ref null $ints)) (result i64) (local $i i32) (local $hash i64)
    (local.set $i (i32.const 0))
    (block $end_i
      (loop $each_i
        (br_if $end_i (i32.ge_u (local.get $i) (array.len (local.get $values))))
        (local.set $hash (i64.add (i64.mul (local.get $hash) (i64.const 31))
          (i64.extend_i32_u (array.get $ints (local.get $values) (local.get $i)))))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $each_i)))
    (local.get $hash))

  (func $random_vector (param $length i32) (result (ref null $doubles))
    (local $vector (ref null $doubles)) (local $i i32)
    (local.set $vector (array.new_default $doubles (local.get $length)))
    (local.set $i (i32.const 0))
    (block $end_i
      (loop $each_i
        (br_if $end_i (i32.ge_u (local.get $i) (array.len (local.get $vector))))
        (array.set $doubles (local.get $vector) (local.get $i) (call $fraction))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $each_i)))
    (local.get $vector))

  (func $random_matrix (param $side i32) (result (ref null $matrix))
    (local $rows (ref null $matrix)) (local $i i32)
    (local.set $rows (array.new_default $matrix (local.get $side)))
    (local.set $i (i32.const 0))
    (block $end_i
      (loop $each_i
        (br_if $end_i (i32.ge_u (local.get $i) (array.len (local.get $rows))))
        (array.set $matrix (local.get $rows) (local.get $i) (call $random_vector (local.get $side)))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $each_i)))
    (local.get $rows))

  ;; The loop runs to the length of `$a`, which says nothing of `$b`.
  (func $dot (param $a (ref null $doubles)) (param $b (ref null $doubles)) (result f64)
    (local $i i32) (local $sum f64)
    (local.set $i (i32.const 0))
    (block $end_i
      (loop $each_i
        (br_if $end_i (i32.ge_u (local.get $i) (array.len (local.get $a))))
        (local.set $sum (f64.add (local.get $sum) (f64.mul
          (array.get $doubles (local.get $a) (local.get $i))
          (array.get $doubles (local.get $b) (local.get $i)))))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $each_i)))
    (local.get $sum))

  ;; The product of a matrix and a vector, scaled to keep its size.
  (func $apply (param $rows (ref null $matrix)) (param $vector (ref null $doubles))
    (result (ref null $doubles)) (local $product (ref null $doubles)) (local $i i32)
    (local.set $product (array.new_default $doubles (array.len (local.get $rows))))
    (local.set $i (i32.const 0))
    (block $end_i
      (loop $each_i
        (br_if $end_i (i32.ge_u (local.get $i) (array.len (local.get $rows))))
        (array.set $doubles (local.get $product) (local.get $i) (f64.div
          (call $dot (array.get $matrix (local.get $rows) (local.get $i)) (local.get $vector))
          (f64.convert_i32_u (i32.shr_u (array.len (local.get $vector)) (i32.const 1)))))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $each_i)))
    (local.get $product))

  (func $random_particles (param $count i32) (result (ref null $particles))
    (local $all (ref null $particles)) (local $i i32)
    (local.set $all (array.new_default $particles (local.get $count)))
    (local.set $i (i32.const 0))
    (block $end_i
      (loop $each_i
        (br_if $end_i (i32.ge_u (local.get $i) (array.len (local.get $all))))
        (array.set $particles (local.get $all) (local.get $i)
          (struct.new $particle (call $fraction) (call $fraction) (call $fraction) (call $fraction)))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $each_i)))
    (local.get $all))

  ;; Moves each particle, and returns the sum of x times y.
  (func $advance (param $all (ref null $particles)) (result f64)
    (local $one (ref null $particle)) (local $i i32) (local $sum f64)
    (local.set $i (i32.const 0))
    (block $end_i
      (loop $each_i
        (br_if $end_i (i32.ge_u (local.get $i) (array.len (local.get $all))))
        (local.set $one (array.get $particles (local.get $all) (local.get $i)))
        (struct.set $particle $x (local.get $one) (f64.add
          (struct.get $particle $x (local.get $one)) (struct.get $particle $dx (local.get $one))))
        (struct.set $particle $y (local.get $one) (f64.add
          (struct.get $particle $y (local.get $one)) (struct.get $particle $dy (local.get $one))))
        (local.set $sum (f64.add (local.get $sum) (f64.mul
          (struct.get $particle $x (local.get $one)) (struct.get $particle $y (local.get $one)))))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $each_i)))
    (local.get $sum))

  ;; Adds a key to a search tree, and returns the tree.
  (func $insert (param $tree (ref null $node)) (param $key i32) (result (ref null $node))
    (if (ref.is_null (local.get $tree))
      (then (return (struct.new $node (local.get $key) (ref.null $node) (ref.null $node)))))
    (if (i32.lt_u (local.get $key) (struct.get $node $key (local.get $tree)))
      (then (struct.set $node $left (local.get $tree)
        (call $insert (struct.get $node $left (local.get $tree)) (local.get $key))))
      (else (struct.set $node $right (local.get $tree)
        (call $insert (struct.get $node $right (local.get $tree)) (local.get $key)))))
    (local.get $tree))

  ;; Writes the keys in order from `$at` on, and returns the next place.
  (func $flatten (param $tree (ref null $node)) (param $out (ref null $ints)) (param $at i32)
    (result i32)
    (if (ref.is_null (local.get $tree)) (then (return (local.get $at))))
    (local.set $at
      (call $flatten (struct.get $node $left (local.get $tree)) (local.get $out) (local.get $at)))
    (array.set $ints (local.get $out) (local.get $at) (struct.get $node $key (local.get $tree)))
    (call $flatten (struct.get $node $right (local.get $tree)) (local.get $out)
      (i32.add (local.get $at) (i32.const 1))))

  (func $sorted_keys (param $count i32) (result (ref null $ints))
    (local $keys (ref null $ints)) (local $tree (ref null $node)) (local $i i32)
    (local.set $keys (array.new_default $ints (local.get $count)))
    (local.set $i (i32.const 0))
    (block $end_i
      (loop $each_i
        (br_if $end_i (i32.ge_u (local.get $i) (array.len (local.get $keys))))
        (local.set $tree (call $insert (local.get $tree) (call $random)))
        (local.set $i (i32.add (local.get $i) (i32.const 1)))
        (br $each_i)))
    (drop (call $flatten (local.get $tree) (local.get $keys) (i32.const 0)))
    (local.get $keys))

  (func (export "_start")
    (local $text (ref null $bytes)) (local $counts (ref null $ints)) (local $keys (ref null $ints))
    (local $rows (ref null $matrix)) (local $vector (ref null $doubles))
    (local $all (ref null $particles)) (local $moment f64) (local $keys_hash i64) (local $round i32)
    (local.set $text (call $random_text (i32.const 20000)))
    (local.set $counts (array.new_default $ints (i32.const 256)))
    (local.set $keys (call $sorted_keys (i32.const 10000)))
    (local.set $rows (call $random_matrix (i32.const 150)))
    (local.set $vector (call $random_vector (i32.const 150)))
    (local.set $all (call $random_particles (i32.const 8000)))
    (loop $next
      (call $count (local.get $text) (local.get $counts))
      (call $prefix_sums (local.get $keys))
      (local.set $keys_hash (i64.xor (local.get $keys_hash) (call $hash (local.get $keys))))
      (local.set $vector (call $apply (local.get $rows) (local.get $vector)))
      (local.set $moment (call $advance (local.get $all)))
      (local.set $round (i32.add (local.get $round) (i32.const 1)))
      (br_if $next (i32.lt_u (local.get $round) (i32.const 30))))
    (call $print (call $hash (local.get $counts)))
    (call $print (local.get $keys_hash))
    (call $print (i64.reinterpret_f64 (call $dot (local.get $vector) (local.get $vector))))
    (call $print (i64.reinterpret_f64 (local.get $moment)))))
