package main

import "fmt"

const neonLanes = 4

// The general registers of the NEON kernel. Its frame holds the transposed blocks.
const (
	nBatch   = "R0"
	nOut     = "R1"
	nMessage = "R2"
	nOffset  = "R3" // of the current block in every input
	nEnd     = "R4" // of that block
	nFlags   = "R5" // of that block, apart from those of a last block
)

// vector is the number of a NEON register. The state is in 0 to 15.
type vector int

const (
	vChain   vector = 16 // 8 registers: each lane's latest chaining value
	vTemp    vector = 24 // 4 registers
	vLast    vector = 28 // all ones in the lanes that have no block after this one
	vEnded   vector = 29 // all ones in the lanes that did not have this one either
	vRotate8 vector = 30
)

func (v vector) as(arrangement string) string { return fmt.Sprintf("V%d.%s", v, arrangement) }
func (v vector) words() string                { return v.as("S4") }
func (v vector) bytes() string                { return v.as("B16") }
func (v vector) whole() string                { return fmt.Sprintf("F%d", v) }

func neonField(name string, bytes int) string {
	return fmt.Sprintf("(batch_%s+%d)(%s)", name, bytes, nBatch)
}

// vectorOp emits dst = x op y.
func (a *assembly) vectorOp(name, arrangement string, dst, x, y vector) {
	a.op(name, y.as(arrangement), x.as(arrangement), dst.as(arrangement))
}

func (a *assembly) broadcast(dst vector, word string) {
	a.op("MOVWU", word, "R6")
	a.op("VDUP", "R6", dst.words())
}

func neon() []byte {
	a := newAssembly()
	a.table("rotate8", byteRotation(1)[:4]...)
	a.line("\n// func compressNEON(b *batch, out *[maxLanes][32]byte)")
	a.line(fmt.Sprintf("TEXT ·compressNEON(SB), 0, $%d-16", 16*16+16))
	a.op("MOVD", "b+0(FP)", nBatch)
	a.op("MOVD", "out+8(FP)", nOut)
	a.op("ADD", "$16", "RSP", nMessage) // past the link register, and aligned
	a.op("MOVD", "ZR", nOffset)
	a.op("MOVWU", neonField("flags", 0), nFlags)
	a.op("MOVWU", neonField("firstFlags", 0), "R6")
	a.op("ORRW", "R6", nFlags)
	a.op("MOVD", "$rotate8<>(SB)", "R6")
	a.op("FMOVQ", "(R6)", vRotate8.whole())
	a.vectorOp("VEOR", "B16", vEnded, vEnded, vEnded)
	for i := range vector(8) {
		a.broadcast(vChain+i, neonField("key", 4*int(i)))
	}

	a.line("\nblock:")
	a.op("ADD", "$64", nOffset, nEnd)
	loadBlocksNEON(a)
	startStateNEON(a)
	a.rounds(mixNEON(a))
	a.comment("Keep the chaining values of the lanes that had a block.")
	for i := range vector(8) {
		a.vectorOp("VEOR", "B16", i, i, i+8)
		a.vectorOp("VBIF", "B16", vChain+i, i, vEnded)
	}
	a.op("VMOV", vLast.bytes(), vEnded.bytes())
	a.op("MOVWU", neonField("flags", 0), nFlags)
	a.op("MOVD", nEnd, nOffset)
	a.op("MOVWU", neonField("longest", 0), "R6")
	a.op("CMPW", "R6", nOffset)
	a.op("BLO", "block")

	a.comment("Write the results.")
	for half := range 2 {
		for lane, row := range transposeNEON(a, vChain+vector(4*half), 1) {
			a.op("FMOVQ", row.whole(), at(nOut, 32*lane+16*half))
		}
	}
	a.op("RET")
	return a.Bytes()
}

// transposeNEON transposes four rows that lie stride apart, in place, and returns them.
func transposeNEON(a *assembly, first, stride vector) [4]vector {
	rows := [4]vector{first, first + stride, first + 2*stride, first + 3*stride}
	for i, zip := range []string{"VZIP1", "VZIP2"} {
		a.vectorOp(zip, "S4", vTemp+vector(2*i), rows[0], rows[1])
		a.vectorOp(zip, "S4", vTemp+vector(2*i+1), rows[2], rows[3])
	}
	for i := range vector(2) {
		a.vectorOp("VZIP1", "D2", rows[2*i], vTemp+2*i, vTemp+2*i+1)
		a.vectorOp("VZIP2", "D2", rows[2*i+1], vTemp+2*i, vTemp+2*i+1)
	}
	return rows
}

func loadBlocksNEON(a *assembly) {
	a.comment("Load a block a lane: from the input if it has the whole block, else from its tail.")
	for lane := range neonLanes {
		a.op("MOVD", neonField("data", 8*lane), "R6")
		a.op("ADD", nOffset, "R6")
		a.op("ADD", fmt.Sprintf("$(batch_tail+%d)", 64*lane), nBatch, "R7")
		a.op("MOVWU", neonField("length", 4*lane), "R8")
		a.op("CMPW", "R8", nEnd)
		a.op("CSEL", "HI", "R7", "R6", "R6")
		v := vector(4 * lane)
		a.op("VLD1", "(R6)", fmt.Sprintf("[%s, %s, %s, %s]", v.words(), (v+1).words(), (v+2).words(), (v+3).words()))
	}
	a.comment("Transpose.")
	for quarter := range 4 {
		for i, row := range transposeNEON(a, vector(quarter), 4) {
			a.op("FMOVQ", row.whole(), at(nMessage, 16*(4*quarter+i)))
		}
	}
}

func startStateNEON(a *assembly) {
	const counter, counterHigh, length, flags vector = 12, 13, 14, 15
	a.comment("The length and flags of each lane's block.")
	a.op("FMOVQ", neonField("length", 0), vTemp.whole())
	a.op("VDUP", nEnd, length.words())
	a.vectorOp("VUMIN", "S4", length, length, vTemp)
	a.vectorOp("VCMEQ", "S4", vLast, length, vTemp)
	a.op("VDUP", nOffset, vTemp.words())
	a.vectorOp("VSUB", "S4", length, length, vTemp)
	a.broadcast(flags, neonField("lastFlags", 0))
	a.vectorOp("VAND", "B16", flags, flags, vLast)
	a.op("VDUP", nFlags, vTemp.words())
	a.vectorOp("VORR", "B16", flags, flags, vTemp)

	a.comment("The rest of the state: chaining value, IV, counter.")
	for i := range vector(8) {
		a.op("VMOV", (vChain + i).bytes(), i.bytes())
	}
	a.op("MOVD", "$iv<>(SB)", "R6")
	a.op("VLD4R", "(R6)", "[V8.S4, V9.S4, V10.S4, V11.S4]")
	a.op("FMOVQ", neonField("counter", 0), counter.whole())
	a.vectorOp("VEOR", "B16", counterHigh, counterHigh, counterHigh)
}

func mixNEON(a *assembly) mixer {
	add := func(dst, x int) { a.vectorOp("VADD", "S4", vector(dst), vector(dst), vector(x)) }
	return func(quartets [4]quartet, words [4]int, rotateD, rotateB int) {
		// The message word goes in first, while b is still being computed.
		for i := range quartets {
			a.op("FMOVQ", at(nMessage, 16*words[i]), (vTemp + vector(i)).whole())
		}
		for _, step := range []func(q quartet, temp vector){
			func(q quartet, temp vector) { add(q.a, int(temp)) },
			func(q quartet, _ vector) { add(q.a, q.b) },
			func(q quartet, temp vector) { a.vectorOp("VEOR", "B16", temp, vector(q.d), vector(q.a)) },
			func(q quartet, temp vector) {
				if rotateD == 16 {
					a.op("VREV32", temp.as("H8"), vector(q.d).as("H8"))
				} else {
					a.op("VTBL", vRotate8.bytes(), "["+temp.bytes()+"]", vector(q.d).bytes())
				}
			},
			func(q quartet, _ vector) { add(q.c, q.d) },
			func(q quartet, temp vector) { a.vectorOp("VEOR", "B16", temp, vector(q.b), vector(q.c)) },
			func(q quartet, temp vector) { a.op("VSHL", imm(32-rotateB), temp.words(), vector(q.b).words()) },
			func(q quartet, temp vector) { a.op("VSRI", imm(rotateB), temp.words(), vector(q.b).words()) },
		} {
			for i, q := range quartets {
				step(q, vTemp+vector(i))
			}
		}
	}
}
