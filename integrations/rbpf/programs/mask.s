; Xors the payload with a four-byte key that is kept on the stack, as WebSocket does.
ldxdw r2, [r1]
ldxdw r3, [r1+8]
mov r0, 0
sub r3, r2
jlt r3, 58, done
ldxw r4, [r2+54]
stxw [r10-4], r4
sub r3, 58
next:
jge r0, r3, done
mov r4, r0
and r4, 3
add r4, r10
ldxb r5, [r4-4]
mov r4, r2
add r4, r0
ldxb r6, [r4+58]
xor r6, r5
stxb [r4+58], r6
add r0, 1
ja next
done:
exit
