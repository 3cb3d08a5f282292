; The offset of the first empty line in the packet, as at the end of HTTP's headers.
ldxdw r2, [r1]
ldxdw r3, [r1+8]
mov r0, r2
next:
mov r4, r0
add r4, 4
jgt r4, r3, done
ldxb r4, [r0]
jne r4, 13, other
ldxb r4, [r0+1]
jne r4, 10, other
ldxh r4, [r0+2]
jeq r4, 0x0a0d, done
other:
add r0, 1
ja next
done:
sub r0, r2
exit
