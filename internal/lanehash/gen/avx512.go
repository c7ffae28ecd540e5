package main

import "slices"

// The frame of the AVX-512 kernel.
const (
	zChain    = 0      // 8 vectors: each lane's latest chaining value
	zBlockLen = 8 * 64 // each lane's bytes in the current block
	zScratch  = 9 * 64
)

// Mask registers.
const (
	running = "K2" // lanes that have the current block
	ending  = "K3" // lanes that have no block after it
)

func avx512() []byte {
	a := newAssembly()
	a.enter("compressAVX512", zScratch)
	chain := registers("Z", 0, 8)
	for i, row := range chain {
		a.op("VPBROADCASTD", field("key", 4*i), row)
	}
	a.op("KXNORW", running, running, running)
	a.op("MOVQ", "$-1", "R9")

	a.line("\nblock:")
	message := loadBlocksAVX512(a)
	state := slices.Concat(chain, registers("Z", 8, 7), []string{message.spare})
	startStateAVX512(a, state)
	a.rounds(mixAVX512(a, state, message.rows))
	a.comment("Keep the chaining values of the lanes that had a block.")
	for i, row := range chain {
		a.op("VPXORD", state[8+i], row, row)
		a.op("VMOVDQA32", row, running, at(scratch, zChain+64*i))
	}
	a.op("KNOTW", ending, running)
	a.repeat()

	a.comment("Write the results.")
	for i, row := range chain {
		a.op("VMOVDQA32", at(scratch, zChain+64*i), row)
	}
	(&matrix{a, chain, "Z8"}).leave("VEXTRACTI32X4", 16)
	return a.Bytes()
}

func loadBlocksAVX512(a *assembly) *matrix {
	a.comment("Clamp the bytes that each lane has left to 0..64.")
	a.op("VPBROADCASTD", offset, "Z8")
	a.op("VMOVDQU32", field("length", 0), "Z9")
	a.op("VPSUBD", "Z8", "Z9", "Z9")
	a.op("VPBROADCASTD", "blockSize<>(SB)", "Z8")
	a.op("VPCMPD", "$2", "Z8", "Z9", ending) // less or equal
	a.op("VPMINSD", "Z8", "Z9", "Z9")
	a.op("VPXORD", "Z8", "Z8", "Z8")
	a.op("VPMAXSD", "Z8", "Z9", "Z9")
	a.op("VMOVDQA32", "Z9", at(scratch, zBlockLen))

	a.comment("Load just those bytes: masked ones are not read, and become zero.")
	m := &matrix{a, registers("Z", 16, 16), "Z15"}
	for lane, row := range m.rows {
		a.op("MOVL", at(scratch, zBlockLen+4*lane), "AX")
		a.op("BZHIQ", "AX", "R9", "AX")
		a.op("KMOVQ", "AX", "K1")
		a.op("MOVQ", field("data", 8*lane), "DX")
		a.op("VMOVDQU8.Z", "(DX)("+offset+"*1)", "K1", row)
	}
	a.comment("Transpose.")
	m.transposeTiles()
	m.butterfly(4, "VSHUFI32X4 $0x88,", "VSHUFI32X4 $0xdd,")
	m.butterfly(8, "VSHUFI32X4 $0x88,", "VSHUFI32X4 $0xdd,")
	return m
}

func startStateAVX512(a *assembly, state []string) {
	a.comment("The second half of the state: IV, counter, length, flags.")
	for i := range iv {
		a.op("VPBROADCASTD", ivWord(i), state[8+i])
	}
	a.op("VMOVDQU32", field("counter", 0), state[12])
	a.op("VPXORD", state[13], state[13], state[13])
	a.op("VMOVDQA32", at(scratch, zBlockLen), state[14])
	a.op("VPBROADCASTD", flags, state[15])
	a.op("VPORD.BCST", field("lastFlags", 0), state[15], ending, state[15])
}

func mixAVX512(a *assembly, v, message []string) mixer {
	return func(quartets [4]quartet, words [4]int, rotateD, rotateB int) {
		// The message word goes in first, while b is still being computed.
		for i, q := range quartets {
			a.op("VPADDD", message[words[i]], v[q.a], v[q.a])
		}
		for _, step := range []func(quartet){
			func(q quartet) { a.op("VPADDD", v[q.b], v[q.a], v[q.a]) },
			func(q quartet) { a.op("VPXORD", v[q.a], v[q.d], v[q.d]) },
			func(q quartet) { a.op("VPRORD", imm(rotateD), v[q.d], v[q.d]) },
			func(q quartet) { a.op("VPADDD", v[q.d], v[q.c], v[q.c]) },
			func(q quartet) { a.op("VPXORD", v[q.c], v[q.b], v[q.b]) },
			func(q quartet) { a.op("VPRORD", imm(rotateB), v[q.b], v[q.b]) },
		} {
			for _, q := range quartets {
				step(q)
			}
		}
	}
}
