; Accepts TCP over IPv4 to port 443, as a socket filter does.
; In each program, r1 points at two addresses: the start and the end of the packet.
ldxdw r2, [r1]
ldxdw r3, [r1+8]
mov r0, 0
mov r4, r2
add r4, 34
jgt r4, r3, done
ldxh r4, [r2+12]
jne r4, 8, done
ldxb r4, [r2+23]
jne r4, 6, done
ldxh r4, [r2+20]
and r4, 0xff1f
jne r4, 0, done
ldxb r4, [r2+14]
and r4, 15
lsh r4, 2
add r2, r4
mov r4, r2
add r4, 34
jgt r4, r3, done
ldxh r4, [r2+16]
be16 r4
jne r4, 443, done
ldxb r0, [r2+27]
add r0, 1
done:
exit
