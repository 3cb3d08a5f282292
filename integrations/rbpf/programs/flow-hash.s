; Copies a flow's addresses and ports into a key on the stack, and hashes that with FNV-1a.
ldxdw r2, [r1]
ldxdw r3, [r1+8]
mov r0, 0
mov r4, r2
add r4, 38
jgt r4, r3, done
ldxw r4, [r2+26]
stxw [r10-16], r4
ldxw r4, [r2+30]
stxw [r10-12], r4
ldxh r4, [r2+34]
stxh [r10-8], r4
ldxh r4, [r2+36]
stxh [r10-6], r4
ldxb r4, [r2+23]
stxw [r10-4], r4
mov32 r0, 0x011c9dc5
mov r5, 0
next:
mov r4, r10
add r4, r5
ldxb r4, [r4-16]
xor32 r0, r4
mul32 r0, 0x01000193
add r5, 1
jlt r5, 16, next
done:
exit
