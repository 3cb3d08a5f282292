; The Internet checksum of the whole packet.
ldxdw r2, [r1]
ldxdw r3, [r1+8]
mov r0, 0
next:
mov r4, r2
add r4, 2
jgt r4, r3, fold
ldxh r5, [r2]
add r0, r5
mov r2, r4
ja next
fold:
mov r5, r0
rsh r5, 16
and r0, 0xffff
add r0, r5
jgt r0, 0xffff, fold
xor r0, 0xffff
exit
