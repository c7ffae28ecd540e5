package main

import "fmt"

// The frame of the AVX2 kernel.
const (
	yMessage = 0       // 16 vectors: the transposed blocks
	yChain   = 16 * 32 // 8 vectors: each lane's latest chaining value
	yRunning = 24 * 32 // all ones in the lanes that have the current block
	yMore    = 25 * 32 // all ones in the lanes that have a block after it
	ySpill   = 26 * 32
	yScratch = 27 * 32
)

// The state would fill all 16 registers, and a rotation needs one more. So this
// word lives in the frame, and its register is the temporary.
const spilled = 8

func avx2() []byte {
	a := newAssembly()
	a.table("rotate16", byteRotation(2)...)
	a.table("rotate8", byteRotation(1)...)
	a.enter("compressAVX2", yScratch)
	for i := range 8 {
		a.op("VPBROADCASTD", field("key", 4*i), "Y0")
		a.op("VMOVDQA", "Y0", at(scratch, yChain+32*i))
	}
	a.op("VPCMPEQD", "Y0", "Y0", "Y0")
	a.op("VMOVDQA", "Y0", at(scratch, yMore))

	a.line("\nblock:")
	loadBlocksAVX2(a)
	state := registers("Y", 0, 16)
	startStateAVX2(a, state)
	a.rounds(mixAVX2(a, state))
	a.comment("Keep the chaining values of the lanes that had a block.")
	a.op("VMOVDQA", at(scratch, ySpill), state[spilled])
	for i, row := range state[:8] {
		a.op("VPXOR", state[8+i], row, row)
	}
	a.op("VMOVDQA", at(scratch, yRunning), "Y8")
	for i, row := range state[:8] {
		a.op("VMOVDQA", at(scratch, yChain+32*i), "Y9")
		a.op("VPBLENDVB", "Y8", row, "Y9", row)
		a.op("VMOVDQA", row, at(scratch, yChain+32*i))
	}
	a.repeat()

	a.comment("Write the results.")
	(&matrix{a, state[:8], "Y8"}).leave("VEXTRACTI128", 8)
	return a.Bytes()
}

// byteRotation returns the VPSHUFB pattern that rotates each word right by n bytes.
func byteRotation(n int) []uint32 {
	words := make([]uint32, 8)
	for i := range 32 {
		words[i/4] |= uint32(i&12+(i+n)&3) << (i % 4 * 8)
	}
	return words
}

func loadBlocksAVX2(a *assembly) {
	a.op("LEAL", at(offset, 64), "R9")
	for half := range 2 {
		a.comment("Load half a block a lane: from the input if it has the whole block, else from its tail.")
		m := &matrix{a, registers("Y", 0, 8), "Y8"}
		for lane, row := range m.rows {
			a.op("MOVQ", field("data", 8*lane), "DX")
			a.op("ADDQ", offset, "DX")
			a.op("LEAQ", field("tail", 64*lane), "AX")
			a.op("CMPL", "R9", field("length", 4*lane))
			a.op("CMOVQHI", "AX", "DX")
			a.op("VMOVDQU", at("DX", 32*half), row)
		}
		a.comment("Transpose.")
		m.transposeTiles()
		m.butterfly(4, "VPERM2I128 $0x20,", "VPERM2I128 $0x31,")
		for i, row := range m.rows {
			a.op("VMOVDQA", row, at(scratch, yMessage+32*(8*half+i)))
		}
	}
}

func startStateAVX2(a *assembly, state []string) {
	a.comment("The length and flags of each lane's block.")
	a.op("VMOVDQA", at(scratch, yMore), "Y0")
	a.op("VMOVDQA", "Y0", at(scratch, yRunning))
	a.op("VMOVD", offset, "X0")
	a.op("VPBROADCASTD", "X0", "Y0")
	a.op("VMOVDQU", field("length", 0), "Y1")
	a.op("VPSUBD", "Y0", "Y1", "Y1")
	a.op("VPBROADCASTD", "blockSize<>(SB)", "Y0")
	a.op("VPMINSD", "Y0", "Y1", state[14])
	a.op("VPCMPGTD", "Y0", "Y1", "Y1")
	a.op("VMOVDQA", "Y1", at(scratch, yMore))
	a.op("VPBROADCASTD", field("lastFlags", 0), "Y0")
	a.op("VPANDN", "Y0", "Y1", "Y1")
	a.op("VMOVD", flags, "X0")
	a.op("VPBROADCASTD", "X0", "Y0")
	a.op("VPOR", "Y0", "Y1", state[15])

	a.comment("The rest of the state: chaining value, IV, counter.")
	for i, row := range state[:8] {
		a.op("VMOVDQA", at(scratch, yChain+32*i), row)
	}
	for i := range iv {
		a.op("VPBROADCASTD", ivWord(i), state[8+i])
	}
	a.op("VMOVDQA", state[spilled], at(scratch, ySpill))
	a.op("VMOVDQU", field("counter", 0), state[12])
	a.op("VPXOR", state[13], state[13], state[13])
}

func mixAVX2(a *assembly, v []string) mixer {
	addToC := func(q quartet) {
		if q.c != spilled {
			a.op("VPADDD", v[q.d], v[q.c], v[q.c])
			return
		}
		a.op("VPADDD", at(scratch, ySpill), v[q.d], v[spilled])
		a.op("VMOVDQA", v[spilled], at(scratch, ySpill))
	}
	return func(quartets [4]quartet, words [4]int, rotateD, rotateB int) {
		// The message word goes in first, while b is still being computed.
		for i, q := range quartets {
			a.op("VPADDD", at(scratch, yMessage+32*words[i]), v[q.a], v[q.a])
		}
		for _, step := range []func(quartet){
			func(q quartet) { a.op("VPADDD", v[q.b], v[q.a], v[q.a]) },
			func(q quartet) { a.op("VPXOR", v[q.a], v[q.d], v[q.d]) },
			func(q quartet) { a.op("VPSHUFB", fmt.Sprintf("rotate%d<>(SB)", rotateD), v[q.d], v[q.d]) },
			addToC,
			func(q quartet) { a.op("VPXOR", v[q.c], v[q.b], v[q.b]) },
			func(q quartet) {
				a.op("VPSRLD", imm(rotateB), v[q.b], v[spilled])
				a.op("VPSLLD", imm(32-rotateB), v[q.b], v[q.b])
				a.op("VPOR", v[spilled], v[q.b], v[q.b])
			},
		} {
			for _, q := range quartets {
				step(q)
			}
		}
	}
}
