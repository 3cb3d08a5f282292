; Counts the packet's bytes in 64 buckets on the stack, and gives the greatest count.
ldxdw r2, [r1]
ldxdw r3, [r1+8]
mov r4, 0
clear:
mov r5, r10
add r5, r4
stdw [r5-256], 0
add r4, 8
jlt r4, 256, clear
next:
jge r2, r3, counted
ldxb r4, [r2]
and r4, 0xfc
add r4, r10
ldxw r5, [r4-256]
add r5, 1
stxw [r4-256], r5
add r2, 1
ja next
counted:
mov r0, 0
mov r4, 0
compare:
mov r5, r10
add r5, r4
ldxw r5, [r5-256]
jle r5, r0, smaller
mov r0, r5
smaller:
add r4, 4
jlt r4, 256, compare
exit
